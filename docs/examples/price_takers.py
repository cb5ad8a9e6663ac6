"""The same firms as Cournot competitors, and as price takers."""

import cvxpy as cp

import solvers

output = cp.Variable(3, nonneg=True)
price = 20 - cp.sum(output)


def market(seen_price: cp.Expression) -> solvers.Model:
    model = solvers.Model()
    for firm, unit_cost in enumerate([1, 2, 4]):
        profit = (seen_price - unit_cost) * output[firm] - output[firm] ** 2
        model.add_player(output[firm], cp.Maximize(profit))
    return model


model = market(solvers.given(price))

if __name__ == "__main__":
    print("Cournot:", market(price).solve().status, f"at the price {price.value:.2f}")
    print("Price takers:", model.solve().status, f"at the price {price.value:.2f}")
