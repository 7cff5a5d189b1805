"""The daemon's own topics on a broker."""

from dataclasses import dataclass
from urllib.parse import quote


@dataclass(frozen=True)
class Topics:
    prefix: str

    @property
    def availability(self) -> str:
        return f"{self.prefix}/availability"

    @property
    def health(self) -> str:
        return f"{self.prefix}/health"

    @property
    def inputs(self) -> str:
        """Followed by a stream's name, it takes the bodies of the wire protocol."""
        return f"{self.prefix}/in/"

    def estimate_beside(self, topic: str) -> str:
        """The topic of the estimates of the stream that has this other one."""
        return f"{self.prefix}/estimate/{topic.rsplit('/', 1)[-1]}"

    def of(self, kind: str, stream: str) -> str:
        """The name is encoded, so that it is one level and holds no wildcard."""
        return f"{self.prefix}/{kind}/{quote(stream, safe='')}"
