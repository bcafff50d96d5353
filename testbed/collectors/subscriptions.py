"""What a client of RIS Live asks for, and which messages it then gets."""

from collections.abc import Iterator, Mapping
from ipaddress import ip_network
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, IPvAnyAddress, IPvAnyNetwork, ValidationError

from testbed.bgp.addresses import covers
from testbed.collectors.feeds import HOST
from testbed.inputs.values import Several

MOST_SUBSCRIPTIONS = 10_000

Message = dict[str, Any]


class _SocketOptions(BaseModel):
    include_raw: bool | None = Field(None, alias="includeRaw")
    acknowledge: bool | None = None


class _Filter(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    host: str | None = None
    type: Literal["UPDATE", "OPEN", "NOTIFICATION", "KEEPALIVE", "RIS_PEER_STATE"] | None = None
    require: Literal["announcements", "withdrawals"] | None = None
    peer: IPvAnyAddress | None = None
    path: Annotated[str, Field(pattern=r"^!?\^?\d+(,\d+)*\$?$")] | None = None
    prefix: Several[IPvAnyNetwork] | None = None
    more_specific: bool = Field(True, alias="moreSpecific")
    less_specific: bool = Field(False, alias="lessSpecific")

    def takes(self, message: Message) -> bool:
        same = {"host": self.host, "type": self.type, "peer": self.peer}
        return (
            all(wanted is None or str(wanted) == message[key] for key, wanted in same.items())
            and (not self.require or bool(message.get(self.require)))
            and self._takes_path(message)
            and self._takes_prefix(message)
        )

    def _takes_path(self, message: Message) -> bool:
        if not self.path:
            return True
        ases = ",".join(map(str, message.get("path", ())))
        wanted = self.path.removeprefix("!").replace("^", "^,").replace("$", ",$")
        return (f",{wanted}," in f",^,{ases},$,") != self.path.startswith("!")

    def _takes_prefix(self, message: Message) -> bool:
        announced = (p for each in message.get("announcements", ()) for p in each["prefixes"])
        return not self.prefix or any(
            prefix == wanted
            or (self.more_specific and covers(wanted, prefix))
            or (self.less_specific and covers(prefix, wanted))
            for prefix in map(ip_network, (*announced, *message["withdrawals"]))
            for wanted in self.prefix
        )


class _Request(BaseModel):
    type: Literal["ris_subscribe", "ris_unsubscribe", "request_rrc_list", "ping"]
    data: dict[str, Any] | None = None


def error(message: str) -> Message:
    return {"type": "ris_error", "data": {"message": message}}


class Subscriptions:
    """Those of one client."""

    def __init__(self) -> None:
        self._filters: set[_Filter] = set()
        self._options = _SocketOptions()

    def hear(self, text: str) -> list[Message]:
        """Gives the answers."""
        try:
            request = _Request.model_validate_json(text)
            return list(self._obey(request.type, request.data or {}))
        except ValidationError as invalid:
            first = invalid.errors()[0]
            return [error(f"{'.'.join(map(str, first['loc']))}: {first['msg']}")]

    def _obey(self, kind: str, data: Mapping[str, Any]) -> Iterator[Message]:
        if kind == "ping":
            yield {"type": "pong", "data": None}
        elif kind == "request_rrc_list":
            yield {"type": "ris_rrc_list", "data": [HOST]}
        elif kind == "ris_unsubscribe":
            self._filters.discard(_Filter.model_validate(data))
        elif len(self._filters) >= MOST_SUBSCRIPTIONS:
            yield error(f"over the limit of {MOST_SUBSCRIPTIONS} subscriptions")
        else:
            options = _SocketOptions.model_validate(data.get("socketOptions") or {})
            self._filters.add(_Filter.model_validate(data))
            self._options = self._options.model_copy(update=options.model_dump(exclude_none=True))
            if self._options.acknowledge:
                asked = {key: value for key, value in data.items() if key != "socketOptions"}
                kept = self._options.model_dump(by_alias=True, exclude_none=True)
                yield {
                    "type": "ris_subscribe_ok",
                    "data": {"subscription": asked, "socketOptions": kept},
                }

    def message_for(self, data: Message) -> Message | None:
        if not any(each.takes(data) for each in self._filters):
            return None
        sent = {key: its for key, its in data.items() if key != "raw" or self._options.include_raw}
        return {"type": "ris_message", "data": sent}
