# yaml-language-server: $schema=../routes.schema.json
#
# Google's Gemini API, behind a daily allowance of tokens for each user.
#
#   const httpOptions = { baseUrl: `${location.origin}/api/gemini`, headers: { authorization: `Bearer ${usersToken}` } };
#   const gemini = new GoogleGenAI({ apiKey: 'unused', httpOptions });
#   await gemini.models.generateContentStream({ model: 'gemini-2.5-flash', contents: 'Hello' });
version: 1

auth:
  users:
    jwt: { secret: "${LOGIN_SECRET}" }

upstreams:
  gemini:
    url: ${GEMINI_URL:-https://generativelanguage.googleapis.com}
    headers: { x-goog-api-key: "${GEMINI_API_KEY}" }

routes:
  generate:
    # A catch-all passes the colon in Gemini's paths unescaped. One route serves both the streaming and the
    # plain call, so that they share the allowance.
    path: /gemini/v1beta/models/[...call]
    methods: [POST]
    auth: users
    params:
      # Gemini takes the model from the URL, so this list decides which model callers may use.
      call: { enum: ["gemini-2.5-flash:generateContent", "gemini-2.5-flash:streamGenerateContent"] }
    query:
      alt: { enum: [sse] }
    # Without streaming, the provider sends nothing until the answer is complete, so allow it time.
    timeout: 60s
    body:
      maxSize: 100kb
      schema:
        type: object
        required: [contents]
        properties:
          contents:
            type: array
            minItems: 1
            items:
              type: object
              required: [parts]
              properties:
                role: { enum: [user, model] }
                # Accept only text. A link to a video is short, but can cost far more than the reserve.
                parts:
                  type: array
                  items: { type: object, required: [text], properties: { text: { type: string } } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # Reserve one token for each character sent, plus the longest answer and the system prompt.
        reserve: $length($string(body.contents)) + 1000 + 100
        # Early events also have a total, but it may lack the output. So charge only from the last event.
        # Without alt=sse the events come as one list, whose running totals must not be added up.
        charge: candidates.finishReason or promptFeedback.blockReason ? $max(usageMetadata.totalTokenCount)
    proxy:
      upstream: gemini
      path: /v1beta/models/${params.call}
      body: |
        {
          "systemInstruction": { "parts": [{ "text": "Be brief." }] },
          "generationConfig": { "maxOutputTokens": 1000 },
          "contents": [body.contents.{ "role": role, "parts": [parts.{ "text": text }] }]
        }
