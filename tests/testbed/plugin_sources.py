"""Small plug-ins, each with one line that a test fills in."""

from textwrap import dedent

from tests.support import ROOT

EXAMPLES = ROOT / "examples"


def plugin(folder, text, name="mine.py"):
    """Returns the file, and the number of the line that is marked `# here`."""
    source = "import testbed\n" + dedent(text)
    (folder / name).write_text(source)
    marked = [i for i, line in enumerate(source.splitlines(), 1) if line.endswith("# here")]
    return folder / name, next(iter(marked), None)


PLAN = """
@testbed.register("mine")
class Mine(testbed.Scheme):
    def plan(self, network, services):{mark}
        labels, finder, s = testbed.Labels(network), testbed.PathFinder(network), services[0]
        path, W = finder.shortest(s.src, s.dst), testbed.Role.WORKING
        {line}
"""
CONTROL = """
@testbed.register("mine")
class Mine(testbed.ControlledScheme):
    default_metric = "hops"

    def control(self, network, services):{mark}
        return Mind(network, services)

class Mind(testbed.LspController):
    def __init__(self, network, services):
        super().__init__(network, services)
        self.finder, self.calls = testbed.PathFinder(network), 0
        paths = {{s.name: self.finder.shortest(s.src, s.dst) for s in services}}
        {start}

    def react(self, now_s):
        self.calls += 1
        {line}
"""
BALANCE = """
@testbed.register("mine")
class Mine(testbed.HeadEndBalancer):
    def balance(self, head_end):
        s = head_end.services[0]
        {line}
"""
BALANCED = {"name": "linear-protection", "balancer": "mine"}


def planning(line):
    return PLAN.format(line=line, mark="" if "# here" in line else "  # here")


def controlling(line="pass", start="self.connect(paths)"):
    mark = "" if "# here" in line + start else "  # here"
    return CONTROL.format(line=line, start=start, mark=mark)
