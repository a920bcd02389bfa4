// Reads a page as the steps that its reader takes. CONTRIBUTING.md describes the marks on its blocks.
import { fencedBlocks } from '../../support/manual.ts';

const SHELL_MARKS = ['terminal', 'stop', 'fails', 'retry', 'not-run', 'file'];
const OTHER_NAMES_FOR_SHELL = ['', 'bash', 'shell', 'console', 'zsh', 'shell-session'];

/** Each step has its `line`, `code`, `marks` and `kind`: `command` with the lines that it `prints`, `file` or `watch`. */
export function stepsOf(page, markdown) {
  const steps = [];
  for (const { language, marks, code, line } of fencedBlocks(markdown)) {
    const refuse = (reason) => {
      throw new Error(`${page}:${line}: ${reason}`);
    };
    const allowed = language === 'sh' ? SHELL_MARKS : language === 'text' ? ['terminal', 'file'] : ['file'];
    const unknown = Object.keys(marks).find((mark) => !allowed.includes(mark));
    if (unknown !== undefined) refuse(`A block of ${language} cannot be marked "${unknown}"`);
    if (OTHER_NAMES_FOR_SHELL.includes(language)) refuse('Commands are a block of sh, and output is a block of text');
    if (marks['not-run'] === true) refuse('Give the reason, as in not-run="needs a cluster"');

    if (marks.file) steps.push({ kind: 'file', line, code, marks });
    else if (language === 'sh') {
      if (/(?<!&)&\s*$/m.test(code)) refuse('Nothing would wait for this program: mark its block terminal=<name>');
      steps.push({ kind: 'command', line, code, marks, prints: [] });
    } else if (language === 'text') {
      const prints = code.split('\n').filter((text) => /[^\s…]/.test(text));
      const command = steps.at(-1);
      if (prints.length === 0) refuse('This output would match anything');
      if (marks.terminal) steps.push({ kind: 'watch', line, code, marks, prints });
      else if (command?.kind === 'command' && command.prints.length === 0) command.prints = prints;
      else refuse('This output follows no command');
    }
  }
  const unwatched = steps.find(
    (step, index) => step.marks.terminal && step.prints.length === 0 && steps[index + 1]?.kind !== 'watch',
  );
  if (unwatched) throw new Error(`${page}:${unwatched.line}: Show what is printed once this is ready`);
  return steps;
}
