"""What each command does."""

from argparse import Namespace

from certify import library
from certify.cli import summaries
from certify.cli.exit_codes import BY_VERDICT, Exit
from certify.cli.files import check_writable, read_certificate, read_file, save_certificate
from certify.cli.terminal import show, show_json, status_line, warn
from certify.errors import InvalidInput


def prove(arguments: Namespace) -> Exit:
    problem = read_file(arguments.file)
    if arguments.save:
        check_writable(arguments.save)
    with status_line("starting") as set_status:
        report = library.prove(problem, progress=lambda progress: set_status(progress.stage))
    if arguments.save and report.certificate:
        save_certificate(report.certificate, arguments.save)
    if arguments.json:
        show_json(report)
    else:
        show(summaries.of_report(report))
    if arguments.save and not report.certificate:
        warn(f"there is no certificate, so {arguments.save} was not written")
    return BY_VERDICT[report.verdict]


def verify(arguments: Namespace) -> Exit:
    certificate = read_certificate(arguments.file)
    with status_line("checking"):
        verification = library.verify(certificate)
    if arguments.json:
        show_json(verification)
    else:
        show(summaries.of_verification(verification))
    return Exit.HOLDS if verification.valid else Exit.FAILS


def simulate(arguments: Namespace) -> Exit:
    simulation = read_file(arguments.file)
    if arguments.certificate and isinstance(simulation, dict):
        if "certificate" in simulation:
            raise InvalidInput("is given both in the file and by --certificate", "conflicting_fields", "certificate")
        simulation["certificate"] = read_certificate(arguments.certificate)
    with status_line("simulating"):
        result = library.simulate(simulation)
    if arguments.json:
        show_json(result)
    else:
        show(summaries.of_simulation(result))
    return Exit.HOLDS if result.ending == "completed" and result.checks.inequality_held is not False else Exit.FAILS


def serve(arguments: Namespace) -> Exit:
    # Imported late, so that the other commands start without the web stack.
    from certify_api import server, settings

    given = {name: value for name in ("port", "data_dir") if (value := getattr(arguments, name)) is not None}
    server.serve(settings.Settings(**given))
    return Exit.HOLDS
