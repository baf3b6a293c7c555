# The loss rates of the workouts in the US mortgage panel (Rösch and Scheule 2020).
name: mortgage-losses
data:
  path: ${CREDIT_BENCH_DATA}/mortgage_panel.csv.gz
  outcome: loss_rate
  target: lgd_time
  group: id
  time: time
  end: res_time  # it is blank while a workout is open
  outcomes_until: 39  # assumes that workouts which outlast the file lose as the slowest ended ones
  amount: balance_time
  # These are known only once the workout has ended.
  drop: [recovery_res, default_time, payoff_time, status_time]
