import { readFileSync } from 'node:fs';

const FENCED_BLOCK = /^( *)(```+|~~~+)(\S*)(.*)\n([\s\S]*?)^ *\2 *$/gm;

/** Each has its `language`, `code`, first `line`, and the `marks` after the language: `a b=c d="e f"`. */
export function fencedBlocks(markdown) {
  return [...markdown.matchAll(FENCED_BLOCK)].map(({ 1: indent, 3: language, 4: info, 5: code, index }) => {
    const marks = [...info.matchAll(/([^\s=]+)(?:="([^"]*)"|=(\S+))?/g)];
    return {
      language,
      marks: Object.fromEntries(marks.map(([, name, quoted, bare]) => [name, quoted || bare || true])),
      code: code.replaceAll(new RegExp(`^${indent}`, 'gm'), ''),
      line: markdown.slice(0, index).split('\n').length,
    };
  });
}

/** The one fenced block of this language on a page of the manual. */
export function blockOf(page, language) {
  const markdown = readFileSync(new URL(`../../docs/${page}`, import.meta.url), 'utf8');
  const blocks = fencedBlocks(markdown).filter((block) => block.language === language);
  if (blocks.length !== 1) throw new Error(`${page} has ${blocks.length} blocks of ${language}`);
  return blocks[0].code;
}

/** The targets of a page's relative links and images. */
export function linksOf(markdown) {
  const prose = markdown.replace(FENCED_BLOCK, '').replace(/`[^`\n]*`/g, '');
  const targets = [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)/gm)].map((match) => match[1] ?? match[2]);
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}

/** The anchors that GitHub gives a page's headings. */
export function anchorsOf(markdown) {
  const names = [...markdown.replace(FENCED_BLOCK, '').matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return names.map((name, index) => {
    const earlier = names.slice(0, index).filter((other) => other === name).length;
    return earlier === 0 ? name : `${name}-${earlier}`;
  });
}
