#!/usr/bin/env node
import { createRequire } from 'node:module';
import { readEnvironment, withSavedSecrets } from '../config/environment.ts';
import { codeOf, messageOf } from '../core/errors.ts';
import { COMMANDS, helpFor, overview } from './commands.ts';
import { UsageError } from './usage.ts';

const isHelp = (arg: string | undefined) => arg === '--help' || arg === '-h' || arg === 'help';

async function main([name, ...args]: string[]): Promise<number> {
  if (name === '--version' || name === '-v') {
    console.log(createRequire(import.meta.url)('../../package.json').version);
    return 0;
  }
  const topic = isHelp(name) ? args[0] : name;
  const command = COMMANDS.get(topic ?? '');
  if (!topic || !command) {
    if (isHelp(name)) console.log(overview());
    else console.error(`${name ? `"${name}" is not a command.\n\n` : ''}${overview()}`);
    return isHelp(name) ? 0 : 2;
  }
  if (isHelp(name) || args.includes('--help') || args.includes('-h')) {
    console.log(helpFor(topic, command));
    return 0;
  }
  // Copied now, since Next later writes the `.env` files into it, where they would hide a newer edit.
  const real = { ...process.env };
  const runsNext = topic === 'serve' && args.some((arg) => /^--next(=|$)/.test(arg));
  const mode = runsNext ? (args.includes('--dev') ? 'development' : 'production') : undefined;
  const readEnv = () => withSavedSecrets(readEnvironment(process.cwd(), real, mode));
  try {
    return await (await command.load())(args, readEnv(), readEnv);
  } catch (error) {
    const misused = error instanceof UsageError || codeOf(error)?.startsWith('ERR_PARSE_ARGS') === true;
    console.error(misused ? `${messageOf(error)}\nSee \`postern ${topic} --help\`.` : messageOf(error));
    return misused ? 2 : 1;
  }
}

// A reader that has had enough, such as `head`, is no failure.
process.stdout.on('error', () => {});
const code = await main(process.argv.slice(2));
// Next and open connections would keep the process alive, but a pipe must get all that was printed first.
process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
