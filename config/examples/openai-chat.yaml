# yaml-language-server: $schema=../routes.schema.json
#
# OpenAI's Chat Completions, behind a daily allowance of tokens for each user.
#
#   const openai = new OpenAI({ baseURL: `${location.origin}/api/openai`, apiKey: usersToken, dangerouslyAllowBrowser: true });
#   await openai.chat.completions.create({ model: 'any', messages, stream: true });
version: 1

auth:
  users:
    jwt: { secret: "${LOGIN_SECRET}" }

upstreams:
  openai:
    url: ${OPENAI_URL:-https://api.openai.com}
    headers: { authorization: "Bearer ${OPENAI_API_KEY}" }
    # These name your organisation, and tell of its limits.
    dropHeaders: [openai-*, x-ratelimit-*]
  # Any other provider with the same API. If you have none, remove this and "fallback".
  backup:
    url: ${BACKUP_URL}
    headers: { authorization: "Bearer ${BACKUP_API_KEY}" }
    dropHeaders: [openai-*, x-ratelimit-*]

routes:
  chat:
    path: /openai/chat/completions
    methods: [POST]
    auth: users
    # A reply that does not stream sends its headers only once it is complete.
    timeout: 60s
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [messages]
        properties:
          stream: { type: boolean }
          messages:
            type: array
            minItems: 1
            items:
              type: object
              required: [role, content]
              # Text alone, since the size of a request does not tell what a linked picture will cost.
              properties: { role: { type: string }, content: { type: string } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # A token for each character that was sent, the longest answer, and room for the system prompt.
        reserve: $length($string(body.messages)) + 1000 + 100
        charge: usage.total_tokens
    proxy:
      upstream: openai
      path: /v1/chat/completions
      query: {}
      # A stream tells its usage only if it is asked to, and a call that does not stream may not ask.
      body: |
        {
          "model": "gpt-4.1-mini",
          "max_completion_tokens": 1000,
          "stream": body.stream,
          "stream_options": body.stream ? { "include_usage": true },
          "messages": [
            { "role": "system", "content": "Be brief." },
            body.messages[role in ["user", "assistant"]].{ "role": role, "content": content }
          ]
        }
      fallback: { upstream: backup }
