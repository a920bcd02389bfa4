// Bundles the browser's code into dist/console. Runs on the machine's own Node, which may be as old as 20.
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';

const LIBRARIES = ['preact', 'uplot'];
const notices = LIBRARIES.map((name) => `/*! ${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}*/\n`);

await build({
  entryPoints: [
    { in: 'src/console/main.tsx', out: 'console' },
    { in: 'src/console/styles/index.css', out: 'console' },
    'src/console/index.html',
    'src/console/icon.svg',
  ],
  outdir: 'dist/console',
  loader: { '.html': 'copy', '.svg': 'copy' },
  banner: { js: notices.join(''), css: '/*! Includes styles of uPlot, whose licence is in console.js. */' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2023',
  logLevel: 'warning',
});
