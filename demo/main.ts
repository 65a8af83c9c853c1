import { launch } from '../scripts/launch.ts';
import { startStandIns } from './stand-ins.ts';

const { env, examples, close } = await startStandIns();
console.log('Demo: the weather service, the web sites and the image host are stand-ins on this machine.');
try {
  process.exitCode = await launch({ env, examples });
} finally {
  await close();
}
