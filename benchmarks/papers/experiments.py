"""Each paper's experiments: its problems, its methods from claimed best to worst, and what it claims."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Paper:
    title: str
    setting: str
    verdict: str
    methods: tuple[str, ...]
    claims: dict[str, dict[str, str]]  # by example, then by method
    parameters: dict[str, dict[str, float]] = field(default_factory=dict)


PAPERS = [
    Paper(
        "The niche double exchange GA",
        "The goal is impossible, as `auto` proves. The printed design is measured beyond its first minimum.",
        "The claim is **refuted**, by that bound and by the paper's own table.",
        ("nga", "immune", "sga"),
        {"niche": {"nga": "-16, nulls -100", "immune": "misses the nulls", "sga": "misses both"}},
        {"sga": {"population": 20, "generations": 240}},
    ),
    Paper(
        "Wang, Gao, Yu and Tang",
        "Their cost is the distance to -35 dB and -80 dB, so it does not reward going lower.",
        "The levels are feasible. Where `cga` falls short of them they are **not reproduced**, with any of "
        "[the readings tried](#what-was-tried), and nor is its success rate. The printed weights do not give them.",
        ("cga", "rga"),
        {
            "wang-1": {"cga": "-35.00, null -80.0", "rga": "-31.74, null -79.8"},
            "wang-3": {"cga": "-35.00, nulls -80.0"},
            "wang-4": {"cga": "-34.66, nulls -80.0"},
            "wang-6": {"cga": "-29.56, nulls -80.0"},
        },
    ),
    Paper(
        "Li",
        "The printed layouts are measured beyond their first minimum. At equal generations `mea` and `imea` "
        "make five times the evaluations of `sga`.",
        "For the printed layouts the claims are **refuted**, by the paper's own tables. For the method they are "
        "**not reproduced**, with any of [the readings tried](#what-was-tried).",
        ("imea", "mea", "sga"),
        {"li-line": {"imea": "-25", "sga": "-20"}, "li-ring": {"imea": "-20", "sga": "above -20"}},
    ),
    Paper(
        "Cengiz and Tokat",
        "Levels are mean power. They print figures but no levels, and their layouts have gaps down to 0.002 "
        "wavelength, where ours keep 0.25. Their cost only adds the nulls' power; `auto` holds them at -60 dB.",
        "They claim only a ranking.",
        ("memetic", "sga", "tabu"),
        {"cengiz-12": {}, "cengiz-22": {}, "cengiz-26": {}},
        {"sga": {"generations": 700}},
    ),
    Paper(
        "Hamici and Ismail",
        "Our copy lacks their bit patterns. They leave the main lobe free, and have an empty centre slot.",
        "A claim below our own level is **not reproduced** under our limit on the main lobe.",
        ("iga",),
        {
            "hamici-100-80": {"iga": "-20.24"},
            "hamici-100-70": {"iga": "-19"},
            "hamici-100-60": {"iga": "-18.4"},
            "hamici-200-160": {"iga": "-22.4"},
            "hamici-200-120": {"iga": "below -20"},
        },
    ),
]

# Li's Table I, as distances from the optimum.
TEST_FUNCTION_CLAIMS = {
    "Rosenbrock": {"imea": 8.1e-7, "mea": 1.8e-6, "sga": 3.0e-3},
    "six-hump camel": {"imea": 4.2e-7, "mea": 3.4e-6, "sga": 2.8e-5},
    "Schaffer F6": {"imea": 1.9e-3, "mea": 2.5e-3, "sga": 2.5e-3},
}
SUCCESS_CLAIMS = {"cga": 82, "rga": 15}
