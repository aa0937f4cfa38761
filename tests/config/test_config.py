import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from rotcop_cli import InputError, limits, models
from rotcop_cli.config import grid, kinds, load, resolve
from rotcop_cli.config.schema import Config
from rotcop_cli.data.guess import starter
from rotcop_cli.models.interface import Shape
from rotcop_cli.workflows.executors import slurm

DATA = "data: {path: a.csv}\n"


@pytest.fixture
def read(tmp_path):
    def source(text, *overrides):
        path = tmp_path / "my.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load.read(path, overrides)

    return source


def test_scalars_mean_what_the_user_meant(read):
    config = read(
        "data: {path: a.csv, columns: [NO, NO2, 010], missing: [-999], start: 2017-01-01}\n"
        "model: {components: [000, 010]}\n"
        "prior: {a0: 1e-3, d: {000: 1, 010: 2}}\n"
        "sampler: {warmup: 1e4, chains: 02}\n"
        "slurm: {time: 12:00:00}\n"
    ).validate()
    assert config.name == "my"
    assert config.data.columns == ["NO", "NO2", "010"]
    assert config.model.components == ["000", "010"]
    assert (config.prior.a0, config.prior.d) == (0.001, {"000": 1, "010": 2})
    assert (config.sampler.warmup, config.sampler.chains) == (10_000, 2)
    assert slurm.minutes(config.slurm.time) == 720


def test_merges_work_and_own_keys_win(read):
    text = DATA + "grid:\n- &base {prior.a: [1, 2], seed: [1]}\n- {<<: *base, seed: [7]}\n"
    assert [cell.settings for cell in grid.expand(read(text))][2:] == [
        {"prior.a": 1, "seed": 7},
        {"prior.a": 2, "seed": 7},
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sampler:\n  chians: 4", r"my.yaml, line 3: sampler.chians: .*did you mean chains"),
        ("sampler: {chains: 2}\nseed: 1\nsampler: {}", "line 4: `sampler` is already on line 2"),
        ("prior:\n  a: -1", "line 3: prior.a: .*greater than or equal to 0"),
        ("prior: {a: 1.5}", "whole number.*'learn'"),
        ("prior: {a: 10001}", "less than or equal to 10000"),
        ("prior: {a0: .nan}", "prior.a0"),
        ("prior: {d: [1,\n  x]}", r"line 3: prior.d.1: this should be a number"),
        ("model: {family: frank}", "one of clayton, gumbel, joe"),
        ("model: {lags: {offsets: [1]}}", "model.lags.offsets: add 0"),
        ("model: {kind: gaussian}\nprior: {a: 1}", "line 3: prior.a: this does not apply"),
        ("model: {kind: persistent, lags: {ma: 1}}", "model.lags.ma: this does not apply"),
        ("model: {seasonal_mean: true}", "only to gaussian"),
        ("name: ../elsewhere", "plain folder name"),
        ("name: '..'", "plain folder name"),
        ('slurm: {partition: "a\\nrm x"}', "one line of text"),
        ("evaluate: {holdout: {predict: o3}}", "one of `folds` and `train`"),
        ("seed:\n\t- 1", "line 3.*not tabs"),
        ("seed: !!python/object/apply:print [1]", "means nothing here"),
        ("seed: " + "[" * 5000 + "]" * 5000, "levels of nesting"),
        ("seed: &a [*a]", "aliases"),
        (
            "x0: &x0 [1]\n" + "".join(f"x{i + 1}: &x{i + 1} [{f'*x{i},' * 9}]\n" for i in range(9)),
            "aliases",
        ),
        ("#" * limits.CONFIG_BYTES, "limit of 256,000 bytes"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_place_and_the_fix(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(DATA + text).validate()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_saved_on_windows(read, encoding):
    text = "data:\r\n  path: C:\\data\\new.csv\r\n  columns: [température, b]\r\n"
    data = read(text.encode(encoding)).validate().data
    assert (data.path, data.columns) == ("C:\\data\\new.csv", ["température", "b"])


def test_overrides(read):
    config = read(
        DATA + "prior: {a: 3, d: 2}", "model.lags.ma=2", "prior.a=null", "grid.prior.a0=[1, 2]"
    ).validate()
    assert (config.model.lags.ma, config.prior.a, config.prior.d) == (2, 1, 2)
    assert list(config.grid) == ["prior.a0"]
    with pytest.raises(InputError, match=r"--set prior.aa=1: prior.aa: unknown key"):
        read(DATA, "prior.aa=1").validate()
    with pytest.raises(InputError, match="KEY=VALUE"):
        read(DATA, "seed")


def test_priors_by_corner_follow_the_written_order(read):
    source = read(DATA + "model: {components: [11, 00]}\nprior: {a0: 2, p: [3, 1], a: [1, 0, 2]}")
    model = resolve.build_model(source.validate(), Shape(2, 3), source)
    assert (model.corners, model.prior.base.tolist()) == (("00", "11"), [0.5, 1.5])
    with pytest.raises(InputError, match=r"line 3: prior.a: give one number, or 4"):
        resolve.build_model(source.validate(), Shape(2, 4), source)


def test_swept_kinds_take_only_the_settings_that_apply(read):
    text = DATA + "prior: {a: 2}\ngrid: {model.kind: [mixture, gaussian], model.lags.ma: [1]}"
    assert [cell.settings for cell in grid.expand(read(text))] == [
        {"model.kind": "mixture", "model.lags.ma": 1},
        {"model.kind": "gaussian"},
    ]
    with pytest.raises(InputError, match="does not apply"):
        grid.expand(read(text.replace("mixture", "single")))


def test_a_huge_grid_is_refused_before_it_is_expanded(read):
    values = list(range(1, 1000))
    with pytest.raises(InputError, match="Too many cells"):
        grid.expand(read(f"{DATA}grid: {{seed: {values}, prior.a: {values}, prior.d: {values}}}"))


@pytest.mark.parametrize("kind", models.KINDS)
def test_a_resolved_config_loads_again(read, kind):
    tree = kinds.resolved(read(DATA, f"model.kind={kind}").validate())
    assert kinds.resolved(read(json.dumps(tree)).validate()) == tree


def test_published_files_are_current(cli):
    assert (ROOT / "docs/config.schema.json").read_text() == cli("schema").out
    assert (ROOT / "configs/simulation.yaml").read_text() == starter.example()


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.name)
def test_the_schema_accepts_what_rotcop_does(path):
    schema, tree = Config.model_json_schema(), yaml.safe_load(path.read_text())
    tree["data"] |= {"time": "month", "missing": [-999], "start": 2017}
    assert load.from_mapping(tree).validate().data.missing == ["-999"]
    jsonschema.validate(tree, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tree | {"sampler": {"draws": 2}}, schema)


def dotted_keys(section=Config, prefix=""):
    for name, field in section.model_fields.items():
        yield prefix + name
        for option in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if hasattr(option, "model_fields"):
                yield from dotted_keys(option, f"{prefix}{name}.")


def test_every_key_is_documented():
    page = (ROOT / "docs/config.md").read_text()
    assert [key for key in dotted_keys() if f"`{key.rpartition('.')[2]}`" not in page] == []


WORDS = st.sampled_from(
    ["1", "0", "-1", "1e400", "1e3", "all", "learn", "auto", "00", "null", "x", ""]
)
VALUES = st.recursive(
    WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)


@given(st.binary(max_size=60) | st.text("ab:-[]{}&*<!#'\"\n ,?|%1\t", max_size=60).map(str.encode))
def test_any_bytes_give_a_config_or_a_clear_error(read, content):
    try:
        assert read(DATA.encode() + content).validate().data.path
    except InputError as error:
        assert "my.yaml" in str(error)


@given(st.dictionaries(st.sampled_from(list(dotted_keys())), VALUES, max_size=3), st.booleans())
def test_any_settings_give_a_model_or_a_clear_error(read, settings, swept):
    prefix = "grid." if swept else ""
    try:
        source = read(
            DATA, *(f"{prefix}{key}={json.dumps(value)}" for key, value in settings.items())
        )
        for config in (
            [cell.config for cell in grid.expand(source)] if swept else [source.validate()]
        ):
            assert resolve.build_model(config, Shape(2, 3), source).identity()
    except InputError as error:
        assert "my.yaml" in str(error) or "--set" in str(error)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("", "flexible"),
        ("prior: {}", "flexible"),
        ("model: {lags: {period: 4}}", "flexible"),
        ("grid: {seed: [1, 2]}", "flexible"),
        ("prior: {a: 3}", "mixture"),
        ("model: {lags: {ma: 0}}", "mixture"),
        ("model: {family: gumbel}", "mixture"),
        ("sampler: {method: gibbs}", "mixture"),
        ("grid: {prior.a: [1, 2]}", "mixture"),
        ("grid: [{seed: [1, 2]}, {model.lags: [{ma: 1}, {seasonal: 1}]}]", "mixture"),
    ],
)
def test_with_no_kind_only_the_papers_keys_bring_its_model(read, text, kind):
    source = read(DATA + text)
    cells = grid.expand(source) if "grid" in text else []
    for config in (source.validate(), *(cell.config for cell in cells)):
        assert config.model.kind == kind
        assert config.data.ties == ("interval" if kind == "flexible" else "mid")


def test_the_shipped_configs_fit_the_papers_model():
    paths = list(ROOT.glob("configs/*.yaml"))
    assert [load.read(path).validate().model.kind for path in paths] == ["mixture"] * 3


def test_a_named_kind_never_gives_way_to_another(cli, config):
    cli("init", "panel.csv")
    assert "fallback" not in Path("panel.yaml").read_text()
    for command in ("fit", "check"):
        refusal = cli(command, "panel.yaml", "--set", "prior.a=3", status=2).err
        assert "Set model.kind: mixture" in refusal
    refusal = cli("check", "panel.yaml", "--set", "fallback={model.kind: mixture}", status=2).err
    assert "Delete its block" in refusal


def test_the_commands_say_which_model_is_fitted(cli, config):
    bare = (config, "--set", "model=null")
    assert "model.kind: flexible, the default" in cli("check", *bare).out
    said = "model.kind: mixture, the paper's, since the config has prior.a"
    assert said in cli("fit", *bare, "--set", "prior.a=2").out
    assert said in cli("grid", *bare, "--set", "grid.prior.a=[1]", "--dry-run", "--out", "g").err


@pytest.mark.parametrize(("season", "period"), [(12, 12), (52, 52), (None, 1)])
def test_the_flexible_season_follows_the_steps(read, season, period):
    source = read(DATA)
    assert resolve.build_model(source.validate(), Shape(2, 9, season), source).period == period
