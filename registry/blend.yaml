name: blend
summary: A greedy weighted average of the other models
estimator: blend
grades: true
complexity: 9
cost: 0.1
standard: true
