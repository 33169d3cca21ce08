"""A user who comes back, with today's code, to the folder that `record.py` recorded."""

import json
import re
import socket
import tarfile
from functools import cache
from pathlib import Path

from core.config import configure
from eval.run import EvalCommand
from experiments.run import Experiment
from influence.run import InfluenceCommand
from synth.clean import CleanCommand
from synth.run import SynthCommand
from tests.migration.record import FIRST, LAST, RECORDED, own_method, request_id
from tests.support.commands import ROOT
from tests.support.servers import simulated
from train.run import TrainCommand

RELEASES = FIRST, LAST
_COMMANDS = {
    kind.__module__: kind
    for kind in (
        Experiment,
        SynthCommand,
        CleanCommand,
        TrainCommand,
        InfluenceCommand,
        EvalCommand,
    )
}


def _archive(release):
    archive = tarfile.open(Path(__file__).with_name(f"{release}.tar.xz"))  # noqa: SIM115
    archive.extraction_filter = getattr(tarfile, "data_filter", None)
    return archive


@cache
def runs_of(release):
    """What was recorded of each run, by its name."""
    with _archive(release) as archive:
        return json.load(archive.extractfile(f"./{RECORDED}"))


def unpack(release, folder):
    """Unpack a release's folder, and take the upgrade steps that its user has to take."""
    with _archive(release) as archive:
        archive.extractall(folder)
    # The lock of a job that was killed on another machine would be watched for two minutes.
    for lock in (*folder.rglob(".codebreeder.lock"), *folder.rglob("locks/**/*")):
        if lock.is_file():
            lock.write_text(re.sub("host=.*", f"host={socket.gethostname()}", lock.read_text()))
    if release == FIRST:
        (folder / "retell.py").write_text(own_method(ROOT)["retell.py"])
        arms = folder / "my_conf/exp/mine.yaml"
        arms.write_text(arms.read_text().replace("every", "all_arms").replace("does=", "mode="))


class User:
    """Runs commands in the current folder. The server replies as it did to the release."""

    def __init__(self, release, server):
        self.runs, self._server = runs_of(release), server
        self._paid = {id_ for run in self.runs.values() for id_ in run["answered"]}
        finished = (run["finished"] for run in self.runs.values() if "finished" in run)
        replies = {id_: reply for run in finished for id_, reply in run["replies"].items()}
        server.on_post = lambda body: (200, replies.get(request_id(body)) or simulated(body)[1])

    @property
    def sent(self):
        """The ids of the requests that today's code has sent."""
        return [*map(request_id, self._server.posts)]

    @property
    def repeated(self):
        """The ids of the requests that have been paid for twice."""
        sent = self.sent
        return {id_ for id_ in sent if id_ in self._paid or sent.count(id_) > 1}

    def folder(self, name):
        return Path(self.runs[name]["folder"])

    def old_command(self, name, *more):
        """The command that made the run `name`."""
        module, *words = self._words(name)
        return configure(_COMMANDS[module], *words, *more)

    def from_command(self, name, *more):
        """The command that takes up the run `name`, with the server's address of today."""
        module, *words = self._words(name)
        address = [word for word in words if ".base_url=" in word]
        return configure(_COMMANDS[module], f"from={self.folder(name)}", *address, *more)

    def _words(self, name):
        return self.runs[name]["command"].replace("URL", self._server.url).split()
