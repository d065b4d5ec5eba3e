"""Sliders over a figure.

The figure is drawn off screen and sent as one image, which replaces the last without flicker. No `Output`
widget is involved: those swallow errors, and now and then stall papermill.
"""

import html
import io
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from irslab.classroom._style import use_style
from irslab.classroom._waiting import explain_waits, notice
from irslab.solvers.kernels._compiling import listeners

# A saved widget is dead when its notebook is reopened, and JupyterLab then prefers an error to any picture in
# the same output. So an explorer has three outputs: the widget, this note, and the plain figure. The style
# hides the last two while the widget lives, and the widget when it does not.
_NOTE = "Run this cell in JupyterLab to get its sliders."
_NOTE_HTML = f"""<style>
.jp-OutputArea-child:has(.irslab-live) + .jp-OutputArea-child,
.jp-OutputArea-child:has(.irslab-live) + .jp-OutputArea-child + .jp-OutputArea-child,
.jp-OutputArea-child:has(+ .jp-OutputArea-child .irslab-note):not(:has(.irslab-live)) {{ display: none; }}
</style><i class="irslab-note">{_NOTE}</i>"""


class Explorer:
    """Calls `draw(left, right, **values)` on two axes, again whenever a slider moves."""

    def __init__(self, draw: Callable[..., None], **sliders: tuple[str, list[Any], Any]) -> None:
        """Each slider is (label, values, first value)."""
        use_style()
        explain_waits()
        self._draw = draw
        self._specs = sliders
        self._png = self.render({name: first for name, (*_, first) in sliders.items()})

    def render(self, values: dict[str, Any]) -> bytes:
        figure = Figure(figsize=(8.2, 3.3), dpi=100)
        figure.set_layout_engine("none")  # fixed margins are quicker, and nothing jumps
        axes = figure.subplots(
            1, 2, gridspec_kw={"left": 0.08, "right": 0.97, "bottom": 0.15, "top": 0.9, "wspace": 0.3}
        )
        self._draw(*axes, **values)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def widget(self) -> Any:
        look = {
            "continuous_update": False,
            "style": {"description_width": "95px"},
            "layout": {"width": "330px"},
        }
        sliders = {
            name: widgets.SelectionSlider(description=label, options=values, value=first, **look)
            for name, (label, values, first) in self._specs.items()
        }
        image = widgets.Image(value=self._png, layout={"max_width": "min(100%, 820px)"})
        message = widgets.HTML()

        def explain(can_keep: bool) -> None:  # what a slider's callback prints is shown nowhere
            message.value = html.escape(notice(can_keep))

        def update(change: Any) -> None:
            listeners.append(explain)
            try:
                image.value = self.render({name: slider.value for name, slider in sliders.items()})
                message.value = ""
            except Exception as error:
                reason = html.escape(f"{type(error).__name__}: {error}")
                message.value = f"<b>Not updated. {reason}</b>"
            finally:
                listeners.remove(explain)

        for slider in sliders.values():
            slider.observe(update, "value")
        controls = widgets.HBox(list(sliders.values()), layout={"flex_flow": "row wrap"})
        return widgets.VBox([controls, message, image]).add_class("irslab-live")

    def _ipython_display_(self) -> None:
        """The plain figure always, for a saved notebook to keep; the sliders too, if someone is there."""
        kernel = getattr(get_ipython(), "kernel", None)
        if kernel and kernel.get_parent().get("content", {}).get("allow_stdin"):  # batch runners allow none
            display(self.widget()._repr_mimebundle_() | {"text/plain": ""}, raw=True)
            display({"text/html": _NOTE_HTML, "text/plain": _NOTE}, raw=True)
        figure = {"image/png": self._png, "text/plain": "An explorer; its sliders work in JupyterLab."}
        display(figure, raw=True)
