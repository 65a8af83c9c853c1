import type { Weather } from './use-weather.ts';

type Stroke = [colour: string, path: string];

const SUN: Stroke = [
  '--warm',
  'M16 10a6 6 0 1 0 0 12 6 6 0 0 0 0-12zM16 3v3M16 26v3M3 16h3M26 16h3M7 7l2 2M23 23l2 2M7 25l2-2M23 9l2-2',
];
const MOON: Stroke = ['--cool', 'M14 5a11 11 0 1 0 13 13A9.5 9.5 0 0 1 14 5z'];
const HIGH_CLOUD: Stroke = ['--text-muted', 'M9 20a5 5 0 0 1-.5-10 7.5 7.5 0 0 1 14.5 1 4.5 4.5 0 0 1 0 9z'];
const LOW_CLOUD: Stroke = ['--text-muted', 'M8 27a4.5 4.5 0 0 1-.5-9 6.5 6.5 0 0 1 12.5 1 4 4 0 0 1 0 8z'];

const ICONS: Record<Weather['condition'], Stroke[]> = {
  clear: [SUN],
  'partly-cloudy': [
    ['--warm', 'M16.5 10.5a5 5 0 1 1 7.5 6M21 3v2M28.5 12.5h2M26.5 7l1.5-1.5M15 6.5 13.5 5'],
    LOW_CLOUD,
  ],
  cloudy: [['--text-muted', 'M9 24a5.5 5.5 0 0 1-.5-11 8 8 0 0 1 15.5 1 5 5 0 0 1 0 10z']],
  fog: [HIGH_CLOUD, ['--text-muted', 'M7 24h18M11 28h12']],
  rain: [HIGH_CLOUD, ['--cool', 'm11 24-1.5 4M17 24l-1.5 4M23 24l-1.5 4']],
  snow: [HIGH_CLOUD, ['--cool', 'M10 24v.5M16 24v.5M22 24v.5M13 28v.5M19 28v.5']],
  storm: [HIGH_CLOUD, ['--warm', 'm17 17-4 7h6l-4 6']],
  unknown: [['--text-muted', 'M12 16h8']],
};

interface Props {
  condition: Weather['condition'];
  night?: boolean;
  /** Without one, the icon is decoration. */
  label?: string;
}

export function SkyIcon({ condition, night, label }: Props) {
  const atNight = { ...ICONS, clear: [MOON], 'partly-cloudy': ICONS.cloudy };
  return (
    <svg
      viewBox="0 0 32 32"
      role="img"
      aria-hidden={!label}
      fill="none"
      strokeWidth="1.8"
      strokeLinecap="round"
      strokeLinejoin="round"
    >
      <title>{label}</title>
      {(night ? atNight : ICONS)[condition].map(([colour, path]) => (
        <path key={path} d={path} stroke={`var(${colour})`} />
      ))}
    </svg>
  );
}
