// Preloaded into the adapter's process, and so into each of its threads: a Node that has taken its bindings away.
process.binding = undefined;
