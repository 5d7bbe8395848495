"""A datacard's likelihood by the rules of Combine's manual, and its asymptotic CLs limit. It uses nothing of ours."""

import numpy as np
import uproot
from iminuit import Minuit
from scipy.optimize import brentq
from scipy.special import xlogy
from scipy.stats import norm


def _smooth_sign(x):
    return np.sign(x) if abs(x) >= 1 else x * (15 - 10 * x**2 + 3 * x**4) / 8


def _log_normal(theta, down, up):
    high, low = np.log(up), -np.log(down)
    return np.exp(theta * (high + low + (high - low) * _smooth_sign(2 * theta)) / 2)


class Datacard:
    def __init__(self, path):
        rows = [line.split() for line in path.read_text().splitlines() if line[0] not in "#-"]
        first = next(i for i, row in enumerate(rows) if row[0] == "rate")
        bins, names, numbers, rates = (row[1:] for row in rows[first - 3 : first + 1])
        file = uproot.open(path.with_name(next(row[3] for row in rows if row[0] == "shapes")))
        self.data = {name: file[f"{name}/data_obs"].values() for name in dict.fromkeys(bins)}
        self.parameters, self.constraints, self.with_stat = {"r": (0.0, 0.0, None)}, {}, set()
        self.columns = []
        for b, name, number, rate in zip(bins, names, numbers, rates):
            nominal = file[f"{b}/{name}"]
            assert nominal.values().min() >= 0
            assert abs(nominal.values().sum() / float(rate) - 1) < 1e-8
            column = {"bin": b, "name": name, "nominal": nominal.values(), "errors": nominal.errors()}
            self.columns.append(column | {"factors": ["r"] * (int(number) <= 0), "norms": [], "shapes": []})
        for name, kind, *rest in rows[first + 1 :]:
            self._add_line(file, name, kind, rest)

    def _add_line(self, file, name, kind, rest):
        if kind == "autoMCStats":
            self.with_stat.add(name)
        elif kind == "param":
            self.constraints[name] = float(rest[0]), float(rest[1])
        elif kind == "rateParam":
            self.parameters[name] = float(rest[2]), *map(float, rest[3].strip("[]").split(","))
            (column,) = (c for c in self.columns if [c["bin"], c["name"]] == rest[:2])
            column["factors"].append(name)
        else:
            assert name not in self.parameters
            assert len(rest) == len(self.columns)
            self.parameters[name], self.constraints[name] = (0.0, -7, 7), (0.0, 1.0)
            for column, cell in zip(self.columns, rest):
                if cell != "-" and kind == "lnN":
                    column["norms"].append((name, *map(float, cell.split("/"))))
                elif cell != "-":
                    down, up = (
                        file[f"{column['bin']}/{column['name']}_{name}{side}"].values()
                        for side in ("Down", "Up")
                    )
                    assert min(down.min(), up.min()) >= 0 < min(down.sum(), up.sum())
                    total = column["nominal"].sum()
                    column["norms"].append((name, down.sum() / total, up.sum() / total))
                    column["shapes"].append(
                        (name, *(x / x.sum() * total - column["nominal"] for x in (down, up)))
                    )

    def _expected(self, x):
        """By channel, the yields and the variance of their Barlow-Beeston term."""
        sums = {name: np.zeros((2, len(counts))) for name, counts in self.data.items()}
        for column in self.columns:
            scale = np.prod([x[name] for name in column["factors"]])
            scale *= np.prod([_log_normal(x[name], down, up) for name, down, up in column["norms"]])
            shape = column["nominal"] + sum(
                x[name] * (up - down + (up + down) * _smooth_sign(x[name])) / 2
                for name, down, up in column["shapes"]
            )
            variance = (scale * column["errors"]) ** 2 * (column["bin"] in self.with_stat)
            sums[column["bin"]] += scale * np.maximum(shape, 1e-9), variance
        return np.hstack(list(sums.values()))

    def _nll(self, x, observed):
        """And the mean of each bin. ``observed`` has counts, centres, and the offsets of the Barlow-Beeston terms."""
        (counts, centres, offsets), (total, variance) = observed, self._expected(x)
        error = np.sqrt(variance)
        half = (total + offsets * error - variance) / 2
        mean = np.maximum(half + np.sqrt(half**2 + counts * variance), 1e-12)
        pulls = np.where(error > 0, (mean - total) / np.maximum(error, 1e-100) - offsets, 0)
        nll = np.sum(mean - xlogy(counts, mean) + pulls**2 / 2)
        nll += sum(
            ((x[name] - centres[name]) / width) ** 2 / 2 for name, (_, width) in self.constraints.items()
        )
        return nll, mean, pulls

    def _fit(self, observed, r=None):
        names = list(self.parameters)
        start = [self.parameters[name][0] for name in names]
        start[0] = 0.5 if r is None else r
        if len(names) == 1 and r is not None:
            return self._nll({"r": r}, observed)[0], {"r": r}
        minuit = Minuit(lambda x: self._nll(dict(zip(names, x)), observed)[0], start)
        minuit.limits, minuit.errors = [self.parameters[name][1:] for name in names], 0.1
        minuit.fixed[0], minuit.errordef, minuit.strategy, minuit.tol = r is not None, 0.5, 0, 0.01
        minuit.migrad()
        return minuit.fval, dict(zip(names, minuit.values))

    def limit(self, near):
        counts = np.concatenate(list(self.data.values()))
        observed = counts, {name: centre for name, (centre, _) in self.constraints.items()}, 0 * counts
        (best, free), background = self._fit(observed), self._fit(observed, 0.0)[1]
        _, means, pulls = self._nll(background, observed)
        asimov = means, background, pulls

        def cls(r):
            q = 2 * max(self._fit(observed, r)[0] - best, 0) * (r > free["r"])
            q_a = 2 * (self._fit(asimov, r)[0] - self._nll(background, asimov)[0])
            shift = q**0.5 - q_a**0.5 if q <= q_a else (q - q_a) / (2 * q_a**0.5)
            return norm.logsf(shift + q_a**0.5) - norm.logsf(shift) - np.log(0.05)

        return brentq(cls, 0.7 * near, 1.4 * near, rtol=2e-3)
