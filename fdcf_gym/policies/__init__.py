"""From a name to a policy. Each is imported only when it is built, as Gymnasium does with entry points."""
