"""What every layer shares: errors, statuses, typed names, shipped files, and notices of long waits."""
