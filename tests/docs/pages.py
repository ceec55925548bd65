"""The examples that the README and the docs show, and the rules for which of them are run."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
SHELLS = ("sh", "bash")
NOT_CODE = ("text", "math")
OUR_COMMANDS = ("bids-dcm", "bids-dcm-demo")
# Every other program that a page may call, with the reason why it is not run.
NOT_RUN = {
    ".": "activates an environment",
    "apptainer": "needs Apptainer",
    "bids-dcm-atlases": "downloads",
    "dask": "starts a cluster",
    "docker": "needs Docker",
    "git": "downloads",
    "make": "installs, or runs these tests",
    "pip": "downloads",
    "python -m tests.compatibility.pin": "writes into the repository",
    "sbatch": "needs Slurm",
    "singularity/submit.sh": "needs Slurm",
}
# Pages whose Python is quoted from a folder of the package, and cannot stand alone.
QUOTED_FROM = {"architecture.md": ROOT / "bids_dcm/analyses/correlation"}


@dataclass(frozen=True)
class Example:
    """One command of a shell block, or a whole block in another language."""

    language: str
    text: str

    @property
    def words(self):
        return shlex.split(self.text, comments=True)

    @property
    def program(self):
        return self.words[0] if self.language in SHELLS else None


@dataclass(frozen=True)
class Page:
    path: Path

    @property
    def examples(self):
        """What the fenced blocks hold, in order. Sphinx's ``{directives}`` are no examples."""
        found = []
        for token in MarkdownIt().parse(self.path.read_text("utf-8")):
            language = token.info.strip()
            if token.type != "fence" or language in NOT_CODE or language.startswith("{"):
                continue
            if language in SHELLS:
                lines = token.content.replace("\\\n", " ").splitlines()
                commands = [Example(language, line.strip()) for line in lines]
                found += [command for command in commands if command.words]
            else:
                found.append(Example(language, token.content))
        return found

    @property
    def runnable(self):
        return [example for example in self.examples if self.runs(example)]

    @property
    def has_demo(self):
        return any(example.program == "bids-dcm-demo" for example in self.examples)

    def runs(self, example):
        if example.language == "python":
            return self.path.name not in QUOTED_FROM
        # A call that names a scheduler would wait for a cluster.
        return example.program in OUR_COMMANDS and "--dask-scheduler" not in example.words

    def toml(self, holding):
        """Return the one TOML block that holds some text."""
        blocks = [example.text for example in self.examples if example.language == "toml"]
        (block,) = [text for text in blocks if holding in text]
        return block


PAGES = [Page(path) for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))]
