"""The `rainfade` command.

`main` registers the commands with Typer, and turns errors into exit statuses. Each command is a
function whose parameters are its flags and whose docstring is its help. It loads a scenario, hands
it to a lab, the simulator or a batch of workers, and saves and prints the outcome. The logic lives
in the other packages.

Commands share `arguments` (common flags), `terminal` (output), `interrupts` (Ctrl-C), `playing`
(the progress and the verdict of one run) and `batches` (many runs). Each command does its heavy
imports inside its function, so that the program starts quickly.
"""
