"""The way forward from "cannot tell": whom to ask for their group. Blind audits use it too."""
