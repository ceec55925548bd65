"""``bids-dcm``. Heavy packages are imported only once the arguments have been read."""

import logging
import sys
import traceback
from collections.abc import Callable, Sequence

from bids_dcm.cli.environment import prepare_environment
from bids_dcm.cli.parser import parse_settings
from bids_dcm.cli.unused import unused_options
from bids_dcm.errors import InputError, explain
from bids_dcm.settings import Settings


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one level, and return the exit status."""
    words = sys.argv[1:] if arguments is None else [str(argument) for argument in arguments]
    verbose = any(word == "--verbose" or word.startswith("-v") for word in words)
    return guarded(lambda: run(parse_settings(words)), verbose)


def guarded(command: Callable[[], int], verbose: bool = False) -> int:
    """Turn whatever a command raises into a message and an exit status."""
    try:
        return command()
    except KeyboardInterrupt:
        print("Stopped. Run the same command to go on; finished work is kept.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 141  # as other commands end when their reader, such as head, has left
    except Exception as error:
        if verbose:
            traceback.print_exc()
        print(f"Error: {explain(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def run(settings: Settings) -> int:
    """Run the level that the settings name, and print its summary."""
    prepare_environment(settings.omp_nthreads, settings.work_dir)
    from bids_dcm.cli.console import messages, print_summary
    from bids_dcm.workflows.levels import run_level

    with messages(settings.verbose) as progress:
        for note in unused_options(settings):
            logging.getLogger("bids_dcm").warning("%s", note)
        outcome = run_level(settings, progress)
    print_summary(outcome, settings.output_dir)
    return int(outcome.failed)
