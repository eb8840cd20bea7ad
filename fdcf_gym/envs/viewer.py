"""The render modes. matplotlib is imported only when a frame is drawn."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.support.errors import check_choice
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.episode import Episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_METADATA: Record = {"render_modes": ["rgb_array", "human"], "render_fps": 4}
_SIZE_IN = (11.2, 5.6)
_DPI = 100


class Viewer:
    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_window": None}

    def render(self, episode: Episode, env: int) -> Array | None:
        if self._mode is None:
            gym.logger.warn("Nothing is drawn: pass render_mode='rgb_array' or 'human' to gym.make.")
            return None
        if not episode.network.drops:
            raise ResetNeeded("There is no network to draw yet: call reset() before render().")
        from fdcf_gym.envs.picture import draw_frame

        if self._mode == "rgb_array":
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            canvas: Any = FigureCanvasAgg(Figure(figsize=_SIZE_IN, dpi=_DPI))  # its methods are not typed
            draw_frame(canvas.figure, episode, env)
            canvas.draw()
            return np.array(canvas.buffer_rgba())[..., :3].copy()

        import matplotlib.pyplot as plt

        if self._window is None or not plt.fignum_exists(self._window.number):
            self._window = plt.figure(figsize=_SIZE_IN, dpi=_DPI)
            self._window.show()  # warns where there is no display
        self._window.clear()
        draw_frame(self._window, episode, env)
        self._window.canvas.draw_idle()
        self._window.canvas.start_event_loop(1 / RENDER_METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None
