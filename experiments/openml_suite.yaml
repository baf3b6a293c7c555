# Four credit data sets of TabArena, fetched from OpenML. Run it with: credit-bench suite openml
name: openml-credit
benchmarks:
  - {name: german, data: {path: "openml:46918"}}
  - {name: taiwanese-firms, data: {path: "openml:46962"}}
  - {name: taiwanese-cards, data: {path: "openml:46919"}}
  - {name: give-me-some-credit, data: {path: "openml:46929"}}
control: logit
