"""A lock for each study. The system releases it when the run ends, however that happens."""

import errno
import fcntl
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fluctop.core.errors import FluctopError


class StudyLock:
    def __init__(self, root: Path) -> None:
        self._path = root / ".lock"
        self._descriptor: int | None = None

    @property
    def held(self) -> bool:
        return self._descriptor is not None

    def acquire(self) -> None:
        """It is not held afterwards if the folder is read-only, or if its file system has no locks."""
        if self.held:
            return
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                os.close(descriptor)
                if error.errno not in (errno.EWOULDBLOCK, errno.EACCES):
                    raise
                raise FluctopError(
                    f"{self._path.parent}/ is locked: another run of this study is still going. Wait for it, stop "
                    "it, or give this study another name."
                ) from None
            self._descriptor = descriptor

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def settle_dates(self, files: Iterable[str]) -> None:
        """Date back the study's files that a clock ahead of the file server's has dated, or they would stay newer
        than all that is made from them. The lock's own file tells the server's time."""
        with suppress(OSError):
            self._path.touch()
            now = self._path.stat().st_mtime_ns
            for file in files:
                with suppress(OSError):
                    if file.startswith(f"{self._path.parent}/") and Path(file).stat().st_mtime_ns > now:
                        os.utime(file, ns=(now, now))
