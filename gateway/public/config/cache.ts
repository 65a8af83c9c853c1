import type { Template } from './values.ts';

export type CacheConfig = TtlCacheConfig | { mode: 'upstream'; tags: Template[]; vary?: string[] };

interface TtlCacheConfig {
  mode: 'ttl';
  ttl: number;
  staleWhileRevalidate: number;
  staleIfError: number;
  browser: number;
  notFound: number;
  force: boolean;
  tags: Template[];
  vary?: string[];
}
