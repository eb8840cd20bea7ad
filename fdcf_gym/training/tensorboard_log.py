"""TensorBoard's event files, as bytes: a worker on a cluster has no disk to append to."""

import io
import time
from collections.abc import Iterable
from importlib.util import find_spec

from fdcf_gym.support.files import Save


def log_scalars(save: Save, steps: int, scalars: Iterable[tuple[str, int, float]]) -> None:
    """Save (tag, steps, value)s in a file of their own, if TensorBoard is installed."""
    if find_spec("tensorboard") is None:
        return
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.summary.writer.record_writer import RecordWriter

    writer, now = RecordWriter(content := io.BytesIO()), time.time()
    writer.write(Event(wall_time=now, file_version="brain.Event:2").SerializeToString())
    for tag, step, value in scalars:
        summary = Summary(value=[Summary.Value(tag=tag, simple_value=value)])
        writer.write(Event(wall_time=now, step=step, summary=summary).SerializeToString())
    save(f"tensorboard/events.out.tfevents.{steps:013d}.fdcf", content.getvalue())
