"""The training loop."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from appliance.training import network
from appliance.training.augment import TrainingView, empty_view, printed_view, training_view
from appliance.training.examples import Example
from appliance.training.network import Model, Tensor, keras, tf
from appliance.vision.view import Image

BATCH = 32
_EMPTY_SHARE, _PRINTED_SHARE = 0.06, 0.025
_REPEATED = 6  # the hardest views of a batch come once more, mirrored


def seed_everything(seed: int, threads: int) -> None:
    """Make a run repeatable on one kind of processor. Call it before building a network."""
    keras.utils.set_random_seed(seed)
    tf.config.threading.set_intra_op_parallelism_threads(threads)
    tf.config.threading.set_inter_op_parallelism_threads(1)


def views(
    sources: Sequence[tuple[Sequence[Example], float]], rng: np.random.Generator
) -> Iterator[TrainingView]:
    """Yield training views for ever, from each source by its share.

    Subjects count by the square root of their pictures, so that none dominates.
    """
    examples: list[Example] = []
    chances: list[float] = []
    for source, share in sources:
        counts = Counter(example.subject for example in source)
        weights = np.array([counts[e.subject] ** -0.5 if e.real else 1 for e in source])
        examples += source
        chances += list(share * weights / weights.sum())
    while True:
        for index in rng.choice(len(examples), 4096, p=np.array(chances) / sum(chances)):
            choice = rng.random()
            view = empty_view if choice < _EMPTY_SHARE else training_view
            yield printed_view(rng) if choice > 1 - _PRINTED_SHARE else view(examples[index], rng)


def calibration(source: Iterator[TrainingView]) -> list[Image]:
    """Return inputs that show the quantiser the range of each layer."""
    return [next(source).pixels for _ in range(600)]


def fit(
    model: Model,
    source: Iterator[TrainingView],
    steps: int,
    peak_rate: float,
) -> Iterator[float]:
    """Train `model` in place, yielding the loss of each step."""
    warm_up = min(200, steps // 10)
    rate = keras.optimizers.schedules.CosineDecay(
        peak_rate / 20, steps - warm_up, 0.005, warmup_target=peak_rate, warmup_steps=warm_up
    )
    optimizer = keras.optimizers.AdamW(rate, weight_decay=0.03, beta_2=0.99)
    optimizer.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
    optimizer.build(model.trainable_variables)

    def step(pixels: Tensor, maps: Tensor, flags: Tensor) -> Tensor:
        with tf.GradientTape() as tape:
            losses = network.loss(model(pixels, training=True), maps, flags)
            value = tf.reduce_mean(losses)
        optimizer.apply(tape.gradient(value, model.trainable_variables))
        return losses

    compiled = tf.function(step)
    waiting: deque[TrainingView] = deque(next(source) for _ in range(20 * _REPEATED))
    for _ in range(steps):
        batch = [next(source) for _ in range(BATCH - _REPEATED)]
        batch += [waiting.popleft() for _ in range(_REPEATED)]
        losses = compiled(
            network.to_input(np.stack([view.pixels for view in batch])),
            np.stack([view.maps for view in batch]).astype(np.float32) / 255,
            np.array([view.flags for view in batch], np.float32),
        ).numpy()
        waiting += (batch[n].mirrored() for n in np.argsort(losses[:-_REPEATED])[-_REPEATED:])
        yield float(losses.mean())
