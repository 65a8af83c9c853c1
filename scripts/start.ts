import { launch } from './launch.ts';

process.exitCode = await launch({
  examples: {
    weather: { city: 'Paris' },
    favicon: { url: 'https://www.wikipedia.org' },
    image: { file: 'background.jpg', width: 640 },
    'remote-image': {
      url: 'https://upload.wikimedia.org/wikipedia/commons/4/47/PNG_transparency_demonstration_1.png',
      width: 320,
    },
  },
});
