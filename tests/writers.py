"""Seismic files made byte by byte from their standards, without the libraries that read them."""

import struct

import numpy as np

SEGY_FIELDS = {
    "record": (9, "i"),
    "channel": (13, "i"),
    "kind": (29, "h"),
    "offset": (37, "i"),
    "elevation": (41, "i"),
    "surface": (45, "i"),
    "source_depth": (49, "i"),
    "water_depth": (65, "i"),
    "elevation_scalar": (69, "h"),
    "scalar": (71, "h"),
    "source_x": (73, "i"),
    "source_y": (77, "i"),
    "x": (81, "i"),
    "y": (85, "i"),
    "units": (89, "h"),
    "delay": (109, "h"),
    "samples": (115, "H"),
    "interval": (117, "H"),
    "weighting": (169, "h"),
    "cdp_x": (181, "f"),
    "value_unit": (203, "h"),
    "mantissa": (205, "i"),
    "exponent": (209, "h"),
    "converted_unit": (211, "h"),
    "time_scalar": (215, "h"),
}


def write_segy(path, traces, interval, order=">", feet=False, su=False, **fields):
    """Write a SEG-Y or SU file. Each header field is one number, or one for each trace."""
    count, length = np.shape(traces)
    fields = {
        "samples": length,
        "interval": round(interval * 1e6),
        "channel": np.arange(count) + 1,
    } | fields
    content = bytearray(0 if su else 3600)
    for offset, value in (
        () if su else ((3216, fields["interval"]), (3220, length), (3224, 5), (3254, 1 + feet))
    ):
        struct.pack_into(f"{order}H", content, offset, value)
    for number, trace in enumerate(traces):
        header = bytearray(240)
        for name, values in fields.items():
            first_byte, kind = SEGY_FIELDS[name]
            struct.pack_into(
                order + kind, header, first_byte - 1, round(np.broadcast_to(values, count)[number])
            )
        content += header + np.asarray(trace, f"{order}f4").tobytes()
    path.write_bytes(content)
    return path


def encode(values, code, order):
    """Return whole numbers below 128 in size, as samples of one of SEG-Y's formats."""
    values = np.asarray(values, int)
    if code == 1:  # An unnormalised IBM float: a whole number times 16^(70 - 64) / 2^24.
        return ((values < 0) * 2**31 + 70 * 2**24 + abs(values)).astype(f"{order}u4").tobytes()
    if code == 7:
        name = "big" if order == ">" else "little"
        return b"".join(int(each).to_bytes(3, name, signed=True) for each in values)
    kinds = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
    return values.astype(order + kinds[code]).tobytes()


def write_any_segy(path, traces, binary, order=">", text=b"", extension=None, **fields):
    """Write traces of any lengths. `binary` and `extension` map (byte, type) to values."""
    binary = {(3217, "H"): 1000, (3221, "H"): len(traces[0]), (3225, "h"): 5} | binary
    content = bytearray(3600)
    for (byte, kind), value in binary.items():
        struct.pack_into(order + kind, content, byte - 1, value)
    content += text
    fields = {"samples": list(map(len, traces)), "channel": np.arange(len(traces)) + 1} | fields
    places = {SEGY_FIELDS[name]: values for name, values in fields.items()}
    places |= {(240 + byte, kind): values for (byte, kind), values in (extension or {}).items()}
    for number, trace in enumerate(traces):
        header = bytearray(240 if extension is None else 472) + b"SEG00001" * (
            extension is not None
        )
        for (byte, kind), values in places.items():
            value = np.broadcast_to(values, len(traces))[number]
            struct.pack_into(
                order + kind, header, byte - 1, value if kind in "fd" else round(value)
            )
        content += header + encode(trace, binary[3225, "h"], order)
    path.write_bytes(content)
    return path


def write_seg2(path, traces, units="METERS", **keywords):
    """Write a SEG-2 file. Each keyword is one value, or a list of one for each trace."""

    def strings(pairs):
        texts = [f"{key} {value}".encode() + b"\0" for key, value in pairs.items()]
        block = b"".join(struct.pack("<H", len(text) + 2) + text for text in texts) + b"\0\0"
        return block + b"\0" * (-len(block) % 4)

    blocks = []
    for number, trace in enumerate(traces):
        text = strings(
            {
                key: value[number] if isinstance(value, list) else value
                for key, value in keywords.items()
            }
        )
        header = struct.pack("<HHLLB19x", 0x4422, 32 + len(text), 4 * len(trace), len(trace), 4)
        blocks.append(header + text + np.asarray(trace, "<f4").tobytes())
    text = strings({"UNITS": units} if units else {})
    head = struct.pack(
        "<HHHHB2sB2s18x", 0x3A55, 1, 4 * len(blocks), len(blocks), 1, b"\0", 1, b"\n"
    )
    pointers = 32 + 4 * len(blocks) + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    path.write_bytes(head + pointers.astype("<u4").tobytes() + text + b"".join(blocks))
    return path
