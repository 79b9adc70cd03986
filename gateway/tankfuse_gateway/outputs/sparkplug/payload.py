"""Sparkplug B payloads. protobuf does the encoding, from the part of the schema that is used."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

INT32, INT64, DOUBLE, BOOLEAN, STRING = 3, 4, 10, 11, 12  # Sparkplug's data types
VALUE_FIELDS = {INT64: "long_value", DOUBLE: "double_value", BOOLEAN: "boolean_value", STRING: "string_value"}
BAD, GOOD = 0, 192  # its quality codes
# Each field's name, number and type. A star marks one that repeats.
SCHEMA = {
    "Value": "type 1 uint32, int_value 3 uint32, string_value 8 string",
    "Properties": "keys 1 *string, values 2 *Value",
    "Metric": "name 1 string, timestamp 3 uint64, datatype 4 uint32, is_historical 5 bool, is_null 7 bool, "
    "properties 9 Properties, long_value 11 uint64, double_value 13 double, boolean_value 14 bool, string_value 15 "
    "string",
    "Payload": "timestamp 1 uint64, metrics 2 *Metric, seq 3 uint64",
}


class Metric(NamedTuple):
    name: str
    datatype: int
    value: Any  # None is null, with bad quality
    seconds: float
    unit: str = ""


def encode(
    seconds: float, seq: int | None, metrics: Iterable[Metric], birth: bool = False, historical: bool = False
) -> bytes:
    payload = _payload_class()(timestamp=_ms(seconds), seq=seq)
    for name, datatype, value, measured, unit in metrics:
        metric = payload.metrics.add(name=name, timestamp=_ms(measured), is_historical=historical or None)
        if birth or seq is None:
            metric.datatype = datatype
        setattr(metric, *(("is_null", True) if value is None else (VALUE_FIELDS[datatype], value)))
        if datatype == DOUBLE:
            metric.properties.keys.append("Quality")
            metric.properties.values.add(type=INT32, int_value=BAD if value is None else GOOD)
        if birth and unit:
            metric.properties.keys.append("engUnit")
            metric.properties.values.add(type=STRING, string_value=unit)
    return payload.SerializeToString()


def is_set(data: bytes, name: str) -> bool:
    """Whether a command sets that boolean metric."""
    from google.protobuf.message import DecodeError

    try:
        return any(metric.name == name and metric.boolean_value for metric in _payload_class().FromString(data).metrics)
    except DecodeError:
        return False


def _ms(seconds: float) -> int:
    return max(round(1000 * seconds), 0)


@cache
def _payload_class() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    file, kinds = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto"), descriptor_pb2.FieldDescriptorProto
    for message_name, fields in SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, number, kind in map(str.split, fields.split(",")):
            label, kind = kinds.LABEL_REPEATED if kind[0] == "*" else kinds.LABEL_OPTIONAL, kind.lstrip("*")
            typed = (
                {"type": kinds.TYPE_MESSAGE, "type_name": "." + kind}
                if kind in SCHEMA
                else {"type": f"TYPE_{kind.upper()}"}
            )
            message.field.add(name=name, number=int(number), label=label, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))
