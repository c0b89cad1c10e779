# The site's settings. See docs/deadlines.md and docs/security.md.
timezone: UTC
