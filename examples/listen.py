"""Print each trigger of a running box, and answer it with a marker.

Needs only `pip install pyzmq msgpack`. Run: python listen.py HOST [PORT]
"""

import sys

import msgpack
import zmq


def main(host: str, port: str = "50020") -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    remote = context.socket(zmq.REQ)
    remote.rcvtimeo, remote.linger = 5000, 0
    remote.connect(f"tcp://{host}:{port}")

    def ask(*frames: bytes) -> str:
        remote.send_multipart(frames)
        try:
            return remote.recv_string()
        except zmq.Again:
            sys.exit(f"No box answers at {host}:{port}. Check streams.zmq in its rig file.")

    triggers = context.socket(zmq.SUB)
    triggers.connect(f"tcp://{host}:{ask(b'SUB_PORT')}")
    triggers.subscribe("trigger.")  # or "pupil." for samples, "event." for all that is logged
    print("Waiting for triggers. They come only while the box is armed.", flush=True)
    while True:
        trigger = msgpack.unpackb(triggers.recv_multipart()[1])
        now_s = float(ask(b"t"))
        age_ms = 1000 * (now_s - trigger["capture_timestamp"])
        marker = {"label": f"saw {trigger['kind']}", "timestamp": now_s}
        ask(b"annotation", msgpack.packb(marker))
        print(f"{trigger['kind']}, {age_ms:.1f} ms after its frame was taken", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit()
