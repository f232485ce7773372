"""How many servers in each interval of the period. docs/questions.md explains the method.

staff        the function that users call
descent      the search where plans are solved
search       where they are simulated: from a first guess to a confirmed plan
moves        what one server does in each interval, and which moves to make together
evaluation   how one plan fares, interval by interval
targets      the constraints, and how far a plan is from them
erlang       the plan that Erlang C gives
rota         the stage, its intervals and their demand
"""
