import numpy as np
from matplotlib.figure import Figure

from edge import Alarm, Flag, Rate, Reading, Respiration
from edge.drawing.chart import Chart


def test_the_plot_tells_breaths_from_a_pause_and_from_unreadable_seconds(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure,
        "savefig",
        lambda figure, *more, **named: (figures.append(figure), save(figure, *more, **named)),
    )
    time_s = np.arange(-160, 300) / 10
    chest = 1.4 * np.sin(4.6 * time_s) * (time_s < 20)
    chart = Chart(tmp_path / "chart.png")
    for second in range(1, 11):
        chart.add(Reading(second, respiration_flags=(Flag.WARMING_UP,)))
    for second in range(11, 31):
        status, rate = (
            (Respiration.BREATHING, Rate(44, 42, 46)) if second <= 20 else (Respiration.PAUSED, None)
        )
        window = chest[10 * second : 10 * second + 160]
        alarms = (Alarm("apnoea", "high", 28),) * (second >= 28)
        chart.add(
            Reading(
                second,
                None,
                rate,
                (Flag.WEAK_SIGNAL,),
                alarms,
                respiration=status,
                respiration_waveform=window,
            )
        )
    chart.save("cot.mp4")

    _, statuses, waveform, marks, *_ = figures[0].axes
    assert [each.get_text() for each in marks.get_yticklabels()] == ["alarm: apnoea", "heart: weak_signal"]
    rows = [each.get_text() for each in statuses.get_yticklabels()]
    assert rows == ["breathing", "paused", "unreadable: warming_up"]
    drawn_s, drawn = waveform.lines[0].get_data()
    np.testing.assert_allclose(drawn_s, time_s[160:])
    np.testing.assert_allclose(drawn, np.where(drawn_s < 10, np.nan, chest[160:]))
