"""The render modes. matplotlib is imported only when a frame is drawn."""

import importlib
import io
import sys
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from fdcf_gym.support.errors import check_choice
from fdcf_gym.support.types import Array, Record
from fdcf_gym.tasks.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_METADATA: Record = {"render_modes": ["rgb_array", "human"], "render_fps": 4}
_SIZE_IN = (11.2, 5.6)
_DPI = 100


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class Viewer:
    """Renders a state as an array, in a window, or in a notebook's cell."""

    _shown_in_cell: int | None = None  # each cell of a notebook gets one picture, which is redrawn

    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_window": None}

    def render(self, state: State, env: int) -> Array | None:
        if self._mode is None:
            gym.logger.warn("Nothing is drawn: pass render_mode='rgb_array' or 'human' to gym.make.")
            return None
        if not state.network.drops:
            raise ResetNeeded("There is no network to draw yet: call reset() before render().")
        from fdcf_gym.envs.picture import draw_frame

        if self._mode == "rgb_array" or _in_notebook():
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            canvas: Any = FigureCanvasAgg(Figure(figsize=_SIZE_IN, dpi=_DPI))  # its methods are not typed
            draw_frame(canvas.figure, state, env)
            canvas.draw()
            frame = np.array(canvas.buffer_rgba())[..., :3].copy()
            if self._mode == "rgb_array":
                return frame
            self._show_in_notebook(frame)
            return None

        import matplotlib.pyplot as plt

        if self._window is None or not plt.fignum_exists(self._window.number):
            self._window = plt.figure(figsize=_SIZE_IN, dpi=_DPI)
            self._window.show()  # warns where there is no display
        self._window.clear()
        draw_frame(self._window, state, env)
        self._window.canvas.draw_idle()
        self._window.canvas.start_event_loop(1 / RENDER_METADATA["render_fps"])
        return None

    def _show_in_notebook(self, frame: Array) -> None:
        from matplotlib.image import imsave

        imsave(png := io.BytesIO(), frame, format="png")
        ipython_display = importlib.import_module("IPython.display")
        cell = sys.modules["IPython"].get_ipython().execution_count
        show = ipython_display.update_display if cell == self._shown_in_cell else ipython_display.display
        show(ipython_display.Image(png.getvalue()), display_id=f"fdcf-{id(self)}-{cell}")
        self._shown_in_cell = cell

    def close(self) -> None:
        if self._window is not None:
            import matplotlib.pyplot as plt

            plt.close(self._window)
            self._window = None
