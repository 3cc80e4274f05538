"""Renders pages. Every name is escaped, and a page may run only the scripts that we put in it."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from testbed.pages import lanes
from testbed.results import wording

FOLDER = Path(__file__).parent


def render(
    template: Path, scripts: Sequence[Path] = (), may_connect: bool = False, **values: object
) -> str:
    environment = Environment(
        loader=FileSystemLoader([template.parent, FOLDER]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals |= {"words": wording, "lane": lanes}
    script = "\n".join(path.read_text("utf-8") for path in (FOLDER / "export.js", *scripts))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; img-src blob: data:; "
        f"script-src 'sha256-{digest}'" + " 'self'; connect-src 'self'" * may_connect
    )
    page = environment.get_template(template.name)
    return page.render(script=Markup(script), policy=policy, **values)
