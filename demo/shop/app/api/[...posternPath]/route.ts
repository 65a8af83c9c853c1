import { gateway } from 'postern/next';

export const { GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS } = gateway.handlers;
