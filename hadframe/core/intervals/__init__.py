"""The rules that turn a variance into an interval and a test."""
