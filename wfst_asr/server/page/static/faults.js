// The server's errors, which are in English, in Chinese. $1 is what the pattern's first group matched.

const FAULTS = [
  // Recordings
  [/is empty; record/, "這個檔案是空的。請重新錄音或複製。"],
  [/has no sound track/, "這個檔案沒有音軌。請選擇有聲音的檔案。"],
  [/codec is not supported/, "不支援這種音訊編碼。請轉成 WAV。"],
  [/longer than (\d+) seconds/, "錄音超過 $1 秒。請分段。"],
  [/sample rate of (\d+) Hz/, "不支援 $1 Hz 的取樣率。請重新取樣。"],
  [/^file: /, "這不是可以讀取的錄音檔，或是檔案已損壞。請轉成 WAV 或 MP3 再試。"],
  // The server
  [/request is over the limit of ([\d.]+) MB/, "資料超過 $1 MB。請壓縮或分段，或用更大的 --max-upload 啟動伺服器。"],
  [/came too slowly|^nothing came for/, "資料傳得太慢，伺服器不再等候。請再試一次。"],
  [/server is stopping/, "伺服器正在關閉。請重新啟動它。"],
  [/server is busy|server has its \d+ connections/, "伺服器忙碌中。請稍後再試。"],
  [/^the process for .* died/, "伺服器的處理程序中斷了。請再試一次。"],
  [/temporary folder is full/, "伺服器的暫存資料夾已滿。請清出空間。"],
  [/token is missing or wrong/, "權杖不正確。請重新載入頁面，再輸入一次。"],
  // Users
  [/cannot be a user's name/, "名字最多 40 個字，只能有文字、數字、空格和連字號。"],
  [/there is no user called (.*);/, "伺服器上沒有「$1」。請重新載入頁面，或先從逐字稿學習。"],
  [/already being learnt/, "這個人正在學習中。請等它結束。"],
  [/server has its (\d+) users/, "伺服器已有 $1 個人的資料。請先刪除一個。"],
  [/no line matches its sound/, "沒有一行和聲音對得起來。請照實際說的話修改。"],
  // Grammars and sentences
  [/no reading for (.+?)(?: \(|;)/, "查不到「$1」的讀音。請改用漢字，或寫出讀音。"],
  [/no rule (<.*?>); define/, "沒有 $1 這條規則。請定義或匯入它（數字、日期和時間：import <builtin.*>;）。"],
  [/no rule is public/, "沒有公開的規則。請寫一條，例如：public <command> = 開燈 | 關燈;"],
  [/this (.) is never closed/, "這個 $1 沒有對應的結尾，或是位置不對。"],
  [/header must end with ;/, "標頭必須在這一行以 ; 結束。"],
  [/name is taken, reserved/, "這個名稱已被使用、是保留字，或含有句點。請換一個。"],
  [/brackets nest more than (\d+)/, "括號超過 $1 層。請把一部分移到另一條規則。"],
  [/give every alternative here a weight/, "這裡的每個選項都要有權重（至少一個大於 0），或是都不要有。"],
  [/a weight is a number/, "權重必須是 0 以上的數字，例如 /2.5/。"],
  [/recursion in (<.*?>)/, "$1 的遞迴不是有限狀態的。請改用 * 或 +。"],
  [/an import names a file|found no .*\.jsgf/, "這裡只能匯入內建的規則，例如 import <builtin.*>;"],
  [/has no public rule (<.*?>)/, "匯入的檔案沒有 $1 這條公開規則。"],
  [/could be <DICTATION> or <GARBAGE> alone/, "句子不能只有 <DICTATION> 或 <GARBAGE>。請加上固定的詞。"],
  [/grammar accepts no/, "這個語法不接受任何句子。請檢查公開的規則。"],
  [/grammar is limited to|grammar has over/, "語法太大。請先編譯，再用 --graph 啟動伺服器。"],
  [/a phrase is limited to (\d+)/, "一個片語最多 $1 個字。請用空格分開。"],
  [/limited to (\d+) syllables/, "一個句子最多 $1 個音節。請縮短。"],
];
const EXPECTED = { " or ": "、", "a phrase": "詞語", "a <rule>": "<規則>", "the end of the file": "檔案結尾" };

/** Null for a message that is not known. */
export function inChinese(message) {
  const [, expected] = message.match(/^expected (.*)/) ?? [];
  if (expected) return `這裡應該是：${expected.replace(new RegExp(Object.keys(EXPECTED).join("|"), "g"), (x) => EXPECTED[x])}`;
  const [pattern, chinese] = FAULTS.find(([pattern]) => pattern.test(message)) ?? [];
  return pattern ? chinese.replace(/\$(\d)/g, (_, n) => message.match(pattern)[n]) : null;
}
