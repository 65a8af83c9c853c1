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
    # A catch-all keeps the colon as it is. One route takes both calls, so that they share the allowance.
    path: /gemini/v1beta/models/[...call]
    methods: [POST]
    auth: users
    params:
      # Gemini has the model in its URL, so this list is what pins it.
      call: { enum: ["gemini-2.5-flash:generateContent", "gemini-2.5-flash:streamGenerateContent"] }
    query:
      alt: { enum: [sse] }
    # A reply that does not stream sends its headers only once it is complete.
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
                # Text alone, since the size of a request does not tell what a linked video will cost.
                parts:
                  type: array
                  items: { type: object, required: [text], properties: { text: { type: string } } }
    concurrency: { limit: 2, by: user }
    rateLimit:
      limit: 200000/1d
      by: user
      cost:
        # A token for each character that was sent, the longest answer, and room for the system prompt.
        reserve: $length($string(body.contents)) + 1000 + 100
        # Early events have a total too, which may lack the output. Only the event that ends the answer counts.
        charge: candidates.finishReason or promptFeedback.blockReason ? usageMetadata.totalTokenCount
    proxy:
      upstream: gemini
      path: /v1beta/models/${params.call}
      body: |
        {
          "systemInstruction": { "parts": [{ "text": "Be brief." }] },
          "generationConfig": { "maxOutputTokens": 1000 },
          "contents": [body.contents.{ "role": role, "parts": [parts.{ "text": text }] }]
        }
