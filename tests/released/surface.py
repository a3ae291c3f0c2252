"""Describes what the installed pupilbox offers, in the form of the files in `names/`.

Those files are this module's output on the release. `lost` says what has gone since.
"""

import concurrent.futures
import csv
import dataclasses
import functools
import importlib
import inspect
import json
import re
import shutil
import typing

import click
import msgpack
import pydantic
import zmq
from click.testing import CliRunner

from appliance.cli.__main__ import cli
from appliance.config.profile import Profile
from appliance.config.protocol import Protocol
from appliance.config.rig import Rig
from tests.released.box import wait_until


def lost(then, now, where=""):
    """Return what `then` has and `now` lacks or has changed. A null in `then` holds only a key.

    "needs" lists what a caller must give, so it may shrink and must not grow.
    """
    if where.endswith("/needs"):
        return [f"{where} {name}, which it did not" for name in now if name not in then]
    if isinstance(then, dict) and isinstance(now, dict):
        return [
            line
            for key, value in then.items()
            for line in (
                lost(value, now[key], f"{where}/{key}")
                if key in now
                else [f"{where}/{key} is gone"]
            )
        ]
    return [] if then is None or then == now else [f"{where} was {then!r}, and is {now!r}"]


def _names(names):
    return dict.fromkeys(map(str, names))


# The keys inside these differ from run to run.
_UNSTEADY = ("fired", "refused", "faults", "sync_pulses", "invalid", "probabilities", "versions")


def shape(value):
    """Return the keys of JSON at every depth. The items of a list are merged under "[]"."""
    if isinstance(value, dict):
        return {key: None if key in _UNSTEADY else shape(one) for key, one in value.items()}
    if isinstance(value, list):
        items = [shape(one) for one in value if isinstance(one, dict)]
        return {"[]": functools.reduce(dict.__or__, items)} if items else None
    return None


def commands(command=cli, context=None):
    """Return a command's flags, its arguments by place, and its subcommands."""
    context = click.Context(command, context, **command.context_settings)
    found, arguments = {"needs": []}, 0
    for one in command.get_params(context):
        # What a caller may rely on, so that a parameter can only come to accept more.
        abilities = {
            "repeatable": one.multiple or one.nargs == -1,
            "takes no value": getattr(one, "is_flag", False),
            f"takes {abs(one.nargs)}": not getattr(one, "is_flag", False),
        }
        facts = _names(name for name, true in abilities.items() if true)
        facts |= _names(f"takes {choice!r}" for choice in getattr(one.type, "choices", ()))
        if isinstance(one, click.Argument):
            arguments += 1
            names = [f"argument {arguments}"]
        else:
            names = [*one.opts, *one.secondary_opts]
        found |= dict.fromkeys(names, facts)
        found["needs"] += names[:1] if one.required else []
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            found[name] = commands(command.get_command(context, name), context)
    return found


def _parts(annotation):
    yield annotation
    for part in typing.get_args(annotation):
        yield from _parts(part)


def _keys(model):
    fields = model.model_fields
    found = {"needs": [key for key, field in fields.items() if field.is_required()]}
    for key, field in fields.items():
        found[key] = facts = {}
        for part in _parts(field.annotation):
            if typing.get_origin(part) is typing.Literal:
                facts |= _names(f"takes {choice!r}" for choice in typing.get_args(part))
            elif isinstance(part, type(pydantic.BaseModel)):
                facts |= _keys(part)
    return found


def yaml_keys():
    """Return every key of the three kinds of file, with the words that it takes."""
    return {"profile": _keys(Profile), "rig": _keys(Rig), "protocol": _keys(Protocol)}


def _default(value):
    if dataclasses.is_dataclass(value):  # it may gain fields
        return {one.name: _default(getattr(value, one.name)) for one in dataclasses.fields(value)}
    return None if callable(value) else repr(value)


def signature(function):
    """Return the ways in which a function can be called."""
    found = {"needs": []}
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        facts = {}
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            facts["place"] = place
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            found["*" if one.kind is one.VAR_POSITIONAL else "**"] = {}
            continue
        if one.kind is not one.POSITIONAL_ONLY:
            facts["by name"] = None
        if one.default is one.empty:
            found["needs"].append(one.name)
        else:
            facts["default"] = _default(one.default)
        found[one.name] = facts
    return found


def _described(thing):
    if isinstance(thing, type) and issubclass(thing, Exception):
        return {
            "is a": _names(one.__name__ for one in thing.__mro__ if one.__module__ == "builtins")
        }
    if isinstance(thing, type):
        names = [name for name in dir(thing) if not name.startswith("_")]
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        members = _names(one.name for one in fields)
        for name in names:
            member = getattr(thing, name)
            members[name] = _described(member) if inspect.isroutine(member) else None
        return {"()": signature(thing), **members}
    return {"()": signature(thing)} if callable(thing) else None


def python_names(modules):
    """Return the public names of these modules, with their signatures, methods and fields."""
    return {
        module.__name__: {name: _described(getattr(module, name)) for name in module.__all__}
        for module in map(importlib.import_module, modules)
    }


def run(*arguments):
    """Run a command in this process, and return its result."""
    return CliRunner().invoke(cli, [str(part) for part in arguments], catch_exceptions=False)


def figures(*arguments):
    """Return what a command that must succeed prints with --json."""
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def files(folder):
    """Return the files below a folder, with the columns of tables and the keys of JSON."""
    found = {}
    for path in sorted(one for one in folder.rglob("*") if one.is_file()):
        content = None
        if path.suffix in (".csv", ".tsv"):
            with path.open(newline="", encoding="utf-8-sig") as lines:
                delimiter = "," if path.suffix == ".csv" else "\t"
                content = _names(next(csv.reader(lines, delimiter=delimiter)))
        elif path.suffix == ".json":
            content = shape(json.loads(path.read_text()))
        found[path.relative_to(folder).as_posix()] = content
    return found


# Each runs in a copy of `stored/`, and is given an --out.
OFFLINE = {
    "report live": "report live",
    "report measured": "report measured",
    "replay trace": "replay trace.csv --profile profile.yaml",
    "replay live": "replay live --profile profile.yaml",
    "measure": "measure filmed/eye.mkv --profile busy.yaml --mm-per-px 0.05 --diagnostics",
    "analyze plr": "analyze plr live",
    "analyze phase": "analyze phase replay",
    "analyze events": "analyze events replay --around phase",
    "align": "align live edges.txt",
    "export": "export live --format bids --eye left",
    "light design": "light design protocol.yaml --calibration calibration",
}


def offline(name, out):
    """Run one of OFFLINE, and return its figures."""
    return figures(*OFFLINE[name].split(), "--out", out)


def outputs(printed, out):
    """Return the keys that a command printed, and the files that it wrote but for pictures."""
    written = {name: one for name, one in files(out).items() if not name.endswith(".svg")}
    return {"printed": shape(printed), "written": written}


def _metrics(text):
    found = {name: {"type": kind} for name, kind in re.findall(r"(?m)^# TYPE (\w+) (\w+)", text)}
    for name, labels in re.findall(r"(?m)^(\w+)(.*)", text):
        found.setdefault(name, {}).setdefault("labels", {}).update(
            _names(re.findall(r'(\w+)="', labels))
        )
    return found


def _answer(reply):
    status, kind, content = reply
    keys = shape(json.loads(content)) if kind == "application/json" else None
    return {"status": status, "type": kind, "keys": keys}


def _ready(status):
    return status["light"]["state"] == "dark" and not status["faults"]


def _operate(box, command):
    """Give each command that the socket and the page share, in an order that a box accepts."""
    wait_until(lambda: _ready(box.call("status")))
    changes = {"seed": 1, "repeats": 1, "adaptation_s": 600, "interval_s": 20}
    subject = {"id": "m1", "species": "Mus musculus", "sex": "F", "age": "P90D"}
    steps = {
        "record_start": {"name": "tour", **subject},
        "arm": {},
        "fire": {"output": "cue", "width_ms": 1},
        "mark": {"text": "drug in", "time_s": float(box.ask("t"))},
        "light_protocols": {},
        "light_start": {"protocol": "plr", **changes},
        "status": {},
        "light_abort": {},
        "disarm": {},
        "record_stop": {},
    }
    found = {}
    for name, arguments in steps.items():
        found[name] = command(name, arguments)
        if name == "record_start":  # or the recording could end before its first picture
            enough = box.call("status")["samples"] + 3
            wait_until(lambda enough=enough: box.call("status")["samples"] >= enough)
    wait_until(lambda: box.call("status")["light"]["protocol"]["state"] != "running")
    return found


def socket_commands(box):
    """Return the keys of each command's reply. Those of `status` are the status fields."""
    with concurrent.futures.ThreadPoolExecutor() as pool:
        checkup = pool.submit(box.send, "checkup")  # it listens for seconds
        found = _operate(box, lambda name, arguments: shape(box.send(name, **arguments)))
        found["checkup"] = shape(checkup.result())
    found["settings"] = shape(box.send("settings"))
    found["reload"] = _names(box.send("reload", profile="busy.yaml"))
    found["no such command"] = shape(box.send("no such command"))
    return found


def routes(box, folder):
    """Return the status, type and keys of each route's answer."""

    def command(name, arguments):
        path, body = (
            ("/api/status", None) if name == "status" else (f"/api/commands/{name}", arguments)
        )
        return f"{'GET' if body is None else 'POST'} {path}", _answer(box.fetch(path, body))

    kept = shutil.copytree(folder / "measured", folder / "recordings" / "kept")
    (kept / "report").mkdir()
    (kept / "report" / "report.html").write_text("<p>A report.")
    found = dict(_operate(box, command).values())
    wait_until(lambda: box.fetch("/healthz")[0] == 200)
    for path in ("/", "/healthz", "/metrics", "/api/recordings", "/recordings/kept.zip"):
        found[f"GET {path}"] = _answer(box.fetch(path))
    found["GET /recordings/kept/report.html"] = _answer(box.fetch("/recordings/kept/report.html"))
    others = (("report", {"name": "kept"}), ("no-such-command", {}))
    found |= dict(command(name, arguments) for name, arguments in others)
    return found


def metrics(box):
    """Return each metric's type and labels."""
    wait_until(lambda: _ready(status := box.call("status")) and status["disk_free_mb"])
    return _metrics(box.fetch("/metrics")[2].decode())


TOPICS = (
    "pupil.1.2d",
    "pupil.1.3d",
    "trigger.random",
    "event.random",
    "event.armed",
    "event.disarmed",
    "event.marker",
    "event.sync",
    "frame.eye.1",
    "frame.world",
    "notify.recording.started",
    "notify.recording.stopped",
    "annotation",
)


def zeromq(box):
    """Return the replies to Pupil Remote's requests, and the keys in each topic."""
    replies, topics = {}, {}
    with box.connect(zmq.SUB, box.ask("SUB_PORT")) as link:

        def hear(*wanted):
            def heard():
                while link.poll(0):
                    topic, fields, *_ = link.recv_multipart()
                    topics[topic.decode()] = shape(msgpack.unpackb(fields))
                return topics.keys() >= set(wanted)

            wait_until(heard)

        for topic in TOPICS:
            link.subscribe(topic)
        hear("pupil.1.2d", "pupil.1.3d", "frame.world")  # the subscriptions have arrived
        for start, fields, stop, ending in (
            ("R named", {}, "r", {}),
            (
                "notify.recording.should_start",
                {"session_name": "named"},
                "notify.recording.should_stop",
                {"subject": "recording.should_stop"},
            ),
        ):
            topics.clear()
            replies[start] = box.ask(start, **fields)
            wait_until(lambda: (box.call("status")["recording"] or "").count("named"))
            replies["notify.pupilbox.arm"] = box.ask("notify.pupilbox.arm", subject="pupilbox.arm")
            replies["annotation"] = box.ask("annotation", label="cue")
            hear("trigger.random", "notify.recording.started")
            replies["notify.pupilbox.disarm"] = box.ask(
                "notify.pupilbox.disarm", subject="pupilbox.disarm"
            )
            hear("event.disarmed")
            replies[stop] = box.ask(stop, **ending)
            hear(*TOPICS)
    for request in ("SUB_PORT", "PUB_PORT", "t", "v"):
        replies[request] = "a number" if re.match(r"\d+", reply := box.ask(request)) else reply
    replies |= {request: box.ask(request) for request in (f"T {box.ask('t')}", "C")}
    replies = {re.sub(r"^T .*", "T SECONDS", key): reply for key, reply in replies.items()}
    return {"replies": replies, "topics": {topic: topics[topic] for topic in TOPICS}}


def lsl(box):
    """Return each stream's type, its channels' places and the triggers' codes."""
    return box.lsl_streams("booth", "booth-markers", "booth-triggers")


def live_recording(box, folder):
    """Return the files, columns and keys of a recording with a protocol and a video."""
    replies = _operate(box, lambda name, arguments: box.call(name, **arguments))
    return files(folder / replies["record_stop"]["recording"])
