'use client';

// A server component can hand a function to `next/image` only if it comes from a client module.
export { imageLoader } from './image-loader.ts';
