const MAX_EXAMPLES = 5;

/** What every ledger keeps of the rules that were broken. */
export class Violations {
  violations = new Map();

  violated(rule, example) {
    const violation = this.violations.getOrInsert(rule, { count: 0, examples: [] });
    if (violation.count++ < MAX_EXAMPLES) violation.examples.push(example);
  }
}
