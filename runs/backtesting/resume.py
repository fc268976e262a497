"""Finished days on disk, so that an interrupted backtest goes on where it stopped."""

import contextlib
import hashlib
import inspect
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...data.files import PathLike, load_document, save_document
from .clock import Clock
from .strategies import Strategy
from .trading_day import Record


class Checkpoints:
    """One file for each round of days. Names hold a digest of every input, so another run's files are never read."""

    def __init__(self, folder: PathLike | None, clock: Clock, strategies: Mapping[str, Strategy]) -> None:
        self._folder = None if folder is None else Path(folder)
        self._digest = "" if folder is None else _digest(clock, strategies)

    def load(self, number: int) -> dict[str, list[Record]] | None:
        if self._folder is None or not self._path(number).exists():
            return None
        with load_document(self._path(number), "backtest_days", 1) as document:
            return document["strategies"]

    def save(self, number: int, records: Mapping[str, list[Record]]) -> None:
        if self._folder is not None:
            save_document(self._path(number), "backtest_days", 1, {"strategies": records})

    def clear(self) -> None:
        """Remove this run's files, and the folder if that empties it."""
        if self._folder is not None:
            for path in self._folder.glob(f"{self._digest}-*.json"):
                path.unlink()
            with contextlib.suppress(OSError):
                self._folder.rmdir()

    def _path(self, number: int) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._digest}-{number:04}.json"


def _digest(clock: Clock, strategies: Mapping[str, Strategy]) -> str:
    blocks = [dict(block) for block in clock.rules.blocks]
    roles = clock.needed, clock.known, clock.hidden, sorted(clock.spreads.items()), clock.lag_days
    parts = [blocks, roles, dict(clock.settings), list(clock.data), clock.data.index[:2]]
    for name, strategy in strategies.items():
        parts += [name, type(strategy).__qualname__, vars(strategy)]
        with contextlib.suppress(OSError, TypeError):  # a class typed at a prompt has no source
            parts.append(inspect.getsource(type(strategy)))
    with np.printoptions(threshold=10**9, precision=17):
        text = repr(parts)
    return hashlib.sha256(text.encode() + clock.data.to_numpy().tobytes()).hexdigest()[:16]
