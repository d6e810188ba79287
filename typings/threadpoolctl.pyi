"""The part of `threadpoolctl` that tcfock uses."""

from contextlib import AbstractContextManager
from typing import Literal

class ThreadpoolController:
    def info(self) -> list[dict[str, object]]: ...
    def limit(
        self, *, limits: int | None = None, user_api: Literal["blas", "openmp"] | None = None
    ) -> AbstractContextManager[object]: ...
