"""Draws results as multiples of HAProxy's."""

import math
from html import escape

from results import TIMES, Result, number

WIDTH, TOP, ROW, FOOT = 860, 64, 32, 34
LEFT, RIGHT = 330, 690
BAR = 16
INK, FAINT, GRID, MET, MISSED = "#1f2328", "#59636e", "#e4e7eb", "#2b6cb0", "#d9730d"


def draw(results: list[Result]) -> str:
    widest = max(max(result.ratio, _target(result)) for result in results)
    axis = Axis(most=math.ceil(min(widest, 1000) * 1.01))
    bottom = TOP + ROW * len(results)
    shapes = [
        f'<rect width="{WIDTH}" height="{bottom + FOOT}" rx="6" fill="#fff"/>',
        _text(16, 26, "onramp as a multiple of HAProxy in TCP mode. Shorter is better.", size=15),
        *_legend(),
        _text(WIDTH - 16, TOP - 12, "onramp / HAProxy", anchor="end", fill=FAINT),
    ]
    for times in range(0, axis.most + 1, math.ceil(axis.most / 8)):
        shapes.append(_upright(axis.x(times), TOP, bottom, FAINT if times == 1 else GRID, 1))
        shapes.append(_text(axis.x(times), bottom + 18, f"{times}{TIMES}", anchor="middle", fill=FAINT))
    for index, result in enumerate(results):
        shapes += _row(result, axis, middle=TOP + ROW * (index + 0.5))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + FOOT}" width="{WIDTH}" '
        f'height="{bottom + FOOT}" font-family="Helvetica, Arial, sans-serif">\n'
        + "\n".join(shapes)
        + "\n</svg>\n"
    )


class Axis:
    def __init__(self, most: int) -> None:
        self.most = most

    def x(self, times: float) -> float:
        return LEFT + (RIGHT - LEFT) * min(max(times, 0), self.most) / self.most


def _legend() -> list[str]:
    y = TOP - 16
    return [
        _bar(LEFT, LEFT + BAR, y, MET),
        _text(LEFT + 22, y + 4, "met", fill=FAINT),
        _bar(LEFT + 64, LEFT + 64 + BAR, y, MISSED),
        _text(LEFT + 86, y + 4, "missed", fill=FAINT),
        _upright(LEFT + 150, y - 9, y + 9, INK, 3),
        _text(LEFT + 158, y + 4, "target", fill=FAINT),
    ]


def _row(result: Result, axis: Axis, middle: float) -> list[str]:
    line = middle + 4
    return [
        _text(LEFT - 10, line, result.label.replace("`", '"'), anchor="end"),
        _bar(LEFT, axis.x(result.ratio), middle, MET if result.is_met else MISSED),
        _upright(axis.x(_target(result)), middle - 12, middle + 12, INK, 3),
        _text(RIGHT + 56, line, f"{result.ratio:.2f}{TIMES}", anchor="end"),
        _text(WIDTH - 16, line, f"{number(result.measured)} / {number(result.base)}", "end", FAINT),
    ]


def _target(result: Result) -> float:
    if result.most and result.base > 0:
        return result.most / result.base
    return result.most_times or 0


def _bar(left: float, right: float, middle: float, fill: str) -> str:
    return (
        f'<rect x="{left}" y="{middle - BAR / 2}" width="{right - left:.1f}" height="{BAR}" fill="{fill}"/>'
    )


def _upright(x: float, top: float, bottom: float, stroke: str, width: int) -> str:
    return f'<path d="M{x:.1f} {top}V{bottom}" stroke="{stroke}" stroke-width="{width}"/>'


def _text(x: float, y: float, text: str, anchor: str = "start", fill: str = INK, size: int = 13) -> str:
    style = f'text-anchor="{anchor}" fill="{fill}" font-size="{size}"'
    return f'<text x="{x:.1f}" y="{y}" {style}>{escape(text, quote=False)}</text>'
