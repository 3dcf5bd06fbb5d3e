import jaxsim as js


def daily(rate):
    return js.Rate(rate, per="day")


def yearly(rate):
    return js.Rate(rate, per="year")


def run(people, *parts, days=300, step=1.0, **options):
    model = js.Model(*parts, step=js.days(step), unit="day")
    return js.simulate(model, people, js.days(days), **options)
