"""Stores what a calculation finds in its folder, until it ends or must stop."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from pmcl.errors import InputError, PmclError, RunError
from pmcl.files import names
from pmcl.files.atomic import put_in_place, write_text
from pmcl.files.groups import group_attributes
from pmcl.files.results import read_results
from pmcl.files.results_writer import WAITING_BYTES, ResultsWriter
from pmcl.files.state import write_state_draft
from pmcl.files.tables import Layout, Row
from pmcl.parallel.failure import describe, on_root
from pmcl.parallel.timer import timed
from pmcl.run.machine.doctor import library_versions
from pmcl.run.observing import Event, Measured, observed
from pmcl.run.reporting.console import Console
from pmcl.run.reporting.verdict import Status, is_accurate
from pmcl.run.solving.calculation import Calculation, Keep, Pause, Ready
from pmcl.run.storing.gathering import slabs_of_row, whole_row
from pmcl.run.storing.pacing import Due, Pacer


class Recorder:
    """Every method is collective. Only the root writes results.

    A checkpoint writes the state's draft, publishes the results, and then puts the state in
    place. So the results never lack a row that the state has passed, wherever a job is killed.
    """

    def __init__(
        self,
        calculation: Calculation,
        writer: ResultsWriter,
        console: Console,
        deadline: float | None,
    ) -> None:
        self._calculation, self._writer, self._console = calculation, writer, console
        self._job, self._comm = calculation.problem.job, calculation.problem.comm
        self._folder: Path = writer.path.parent
        self._pacer = Pacer(self._comm, self._job.output.checkpoint_every, deadline)
        self._versions = json.dumps(library_versions())
        self._input: str | None = None
        self._has_news = False

    def drive(self, open_folder: Callable[[], str]) -> Status:
        """`open_folder` is called once the input is accepted, and returns the text to store."""
        try:
            for event in observed(self._calculation):
                with timed("output"):
                    if isinstance(event, Ready):
                        self._begin(open_folder)
                    elif not self._goes_on_after(event):
                        return "stopped"
            status: Status = "finished" if is_accurate(self._calculation.record) else "inaccurate"
            with timed("output"):
                self._begin(open_folder)
                self._checkpoint(status)
            return status
        except BaseException as error:
            if self._input is None:
                raise
            self._note_failure(describe(error))
            if isinstance(error, InputError):  # Such as a formula that fails at a later time.
                raise RunError(str(error)) from error
            raise
        finally:
            self._console.end_phase()

    def _begin(self, open_folder: Callable[[], str]) -> None:
        if self._input is None:
            self._input = open_folder()
            self._publish("running")

    def _goes_on_after(self, event: Event) -> bool:
        if isinstance(event, Measured):
            self._store(event.layout, event.row)
        elif isinstance(event, Keep):
            self._publish("running")  # So that a kept state can stand in for state.h5.
            self._draft_state(event.name)
            on_root(self._comm, lambda: put_in_place(self._folder / event.name))
        elif isinstance(event, Pause):
            due = self._pacer.after_step(self._calculation.state_bytes)
            if due == Due.STOP:
                self._checkpoint("stopped", f"Stopped {self._pacer.reason}.")
                return False
            if due == Due.CHECKPOINT or event.is_milestone:
                self._checkpoint("running")
            elif due == Due.PUBLISH and (self._has_news or not self._calculation.record.progress):
                self._publish("running")
        return True

    def _store(self, layout: Layout, row: Row) -> None:
        mesh, self._has_news = self._calculation.problem.mesh, True
        if not mesh.is_cut or layout.row_bytes < WAITING_BYTES:
            whole = whole_row(mesh, layout, row)
            if self._comm.is_root:
                self._writer.add(layout, whole)
        elif self._comm.is_root:
            self._writer.add_in_slabs(layout, row, slabs_of_row(mesh, layout, row))
        else:
            list(slabs_of_row(mesh, layout, row))  # Sends this rank's share.

    def _draft_state(self, name: str) -> None:
        calculation = self._calculation
        assert self._input is not None
        record = calculation.update_record()
        write_state_draft(
            self._folder / name, calculation.state, calculation.time, self._input, record
        )

    def _checkpoint(self, status: str, message: str = "") -> None:
        with self._pacer.checkpointing(self._calculation.state_bytes):
            self._calculation.record.checkpoint += 1
            self._draft_state(names.STATE)
            self._publish(status, message)
            on_root(self._comm, self._complete_checkpoint)

    def _complete_checkpoint(self) -> None:
        put_in_place(self._folder / names.STATE)
        if self._job.output.no_pr_file:
            _write_no_pr(self._folder)

    def _publish(self, status: str, message: str = "") -> None:
        with self._pacer.publishing():
            self._calculation.update_record()
            on_root(self._comm, lambda: self._write_results(status, message))
        self._has_news = False

    def _write_results(self, status: str, message: str) -> None:
        record = self._calculation.record
        header = {
            "input": self._input,
            "status": status,
            "message": message.encode(errors="replace").decode().replace("\0", ""),
            "ranks": self._comm.size,
            "versions": self._versions,
            "record": record.to_json(),
        }
        self._writer.publish(header, group_attributes(record))

    def _note_failure(self, reason: str) -> None:
        """Saves the rows so far, if it can. It sends no message: other ranks may be anywhere."""
        if self._comm.is_root and self._writer.is_usable:
            with suppress(PmclError):
                self._calculation.note_progress()
                self._write_results("failed", reason)


def _write_no_pr(folder: Path) -> None:
    from pmcl.files.mctdhb.occupations import no_pr_text

    series = read_results(folder).series
    if "evolve" in series:
        rows = series["evolve"]
        text = no_pr_text(rows["time"], rows["occupations"], rows["energy"])
    elif "relax" in series:
        row = series["relax"]
        text = no_pr_text(np.zeros(1), row["occupations"][None], row["energy"][None])
    else:
        return
    write_text(folder / names.NO_PR, text)
