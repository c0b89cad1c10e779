# The built-in policies, which come after a site's own. They are starting points
# for each site to approve, not clinical advice. docs/deadlines.md gives their sources.
policies:
  - name: default-critical
    match: {result: [critical]}
    deadlines:
      review:
        - {after: 0s, do: remind}
        - {after: 30m, do: escalate, repeat: 30m}
      unmatched:
        - {after: 0s, do: escalate, to: operator, repeat: 30m}

  - name: default-stat
    match: {priority: [stat]}
    deadlines:
      submit: &prompt
        - {after: 15m, do: remind}
        - {after: 30m, do: escalate, repeat: 2h}
      assign: *prompt
      select: *prompt
      information: *prompt
      cancel-answer: *prompt
      rebook: *prompt
      unmatched: *prompt
      accept:
        - {after: 15m, do: remind}
        - {after: 30m, do: escalate}
        - {after: 1h, do: reassign, repeat: 2h}
      start: &oneHour
        - {after: 30m, do: remind}
        - {after: 1h, do: escalate, repeat: 2h}
      complete: &sameDay
        - {after: 2h, do: remind}
        - {after: 4h, do: escalate, repeat: 8h}
      occurrence: *oneHour
      suspended: *sameDay
      close: *sameDay
      review: *sameDay

  - name: default-urgent
    match: {priority: [urgent, asap]}
    deadlines:
      submit: &nextDay
        - {after: 4h, do: remind}
        - {after: 1bd, do: escalate, repeat: 1bd}
      assign: *nextDay
      select: *nextDay
      cancel-answer: *nextDay
      start: *nextDay
      rebook: *nextDay
      occurrence: *nextDay
      unmatched: *nextDay
      accept:
        - {after: 4h, do: remind}
        - {after: 1bd, do: escalate}
        - {after: 2bd, do: reassign, repeat: 1bd}
      complete: &twoWeeks
        - {after: 7d, do: remind}
        - {after: 14d, do: escalate, repeat: 7d}
      suspended: *twoWeeks
      information: &fourDays
        - {after: 2bd, do: remind}
        - {after: 4bd, do: escalate, repeat: 2bd}
      close: *fourDays
      review: *nextDay

  - name: default
    deadlines:
      submit: &oneWeek
        - {after: 2bd, do: remind}
        - {after: 5bd, do: escalate, repeat: 5bd}
      assign: *oneWeek
      select: *oneWeek
      cancel-answer: *oneWeek
      rebook: *oneWeek
      accept:
        - {after: 2bd, do: remind}
        - {after: 5bd, do: escalate}
        - {after: 10bd, do: reassign, repeat: 5bd}
      start: &tenDays
        - {after: 5bd, do: remind}
        - {after: 10bd, do: escalate, repeat: 10bd}
      information: *tenDays
      occurrence: *tenDays
      close: *tenDays
      review: &twoDays
        - {after: 1bd, do: remind}
        - {after: 2bd, do: escalate, repeat: 2bd}
      unmatched: *twoDays
      complete: &threeMonths
        - {after: 60d, do: remind}
        - {after: 90d, do: escalate, repeat: 30d}
      suspended: *threeMonths
