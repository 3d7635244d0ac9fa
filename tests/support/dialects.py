"""Controllers of many kinds, as `[[devices]]` tables without their ports."""

from support.rigs import STEPS, TEXT


def _text(**keys):
    return {key: value for key, value in {**TEXT, **keys}.items() if value is not None}


_BARE = {"driver": "text", **STEPS}
DIALECTS = {
    "read back": _text(),
    "ack only": _text(query=None, reply=None, commit=None),
    "query only": _text(ack=None, commit=None, reply=TEXT["set"]),
    "write only": _text(ack=None, query=None, reply=None),
    "lists": {
        **_BARE,
        "set": "P {each:{phase_code},} A {each:{attenuation_db};} S {hex:{on:b}}\n",
        "ack": "OK",
        "query": "ALL?\n",
        "reply": "ch{channel} {phase_code} {attenuation_db} {on}",
    },
    "separate": {
        **_BARE,
        "setup": ["MODE MANUAL\n", {"send": "INIT\n", "answer": "READY TO GO"}],
        "set": [
            {"send": "PH {channel} {phase_code}\n", "answer": "PH{channel}={phase_code}"},
            {"send": "{on:ENABLE/DISABLE} {channel}\n"},
            {"send": "AT {channel} {attenuation_db:.1f}\n", "answer": "AT{channel}={attenuation_db:.2f}"},
        ],
        "commit": {"send": "GO\n", "answer": "DONE"},
        "ack": "OK",
    },
    "frames": {
        **_BARE,
        "checksum": "CRC-16/MODBUS",
        "set": "{0xAA55}{start}{0x01}{bytes:{phase_code:06b}{attenuation_code:06b}{on:b}}{checksum:u16le}",
        "ack": "{0x06}",
        "error": "\\x15",
        "query": "{0xAA55}{start}{0x02}{checksum:u16le}",
        "reply": "{0x55AA}{start}{each:{phase_code:u8}{attenuation_code:u16be}{on:u8}}{checksum:u16le}",
    },
}
