"""A trial's endpoints, from sector tables and a plan written in advance.

`conduct.analyse_trial` runs the steps in this order:

- `plan_file` and `roster` read what was fixed in advance, as `plan` and `endpoint` define it;
- `schedule`, `scans` and `comparability` decide which scans count;
- `outcomes` gathers their values, and `analyses` estimates the effects, with `linear`, `mixed`,
  `responders`, `chance` and `randomisation`;
- `sequence` makes the planned tests, and `tipping` asks what missing visits could change;
- `accounting` and `datasets` write down every participant, visit and scan.

`sizing` and `power` work out a trial's size before it begins.
"""
