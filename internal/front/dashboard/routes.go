package dashboard

import (
	"net/http"

	"golang.org/x/sync/semaphore"
)

// calls are the routes under apiRoot, by method and name.
func (s *Server) calls() map[string]http.HandlerFunc {
	return map[string]http.HandlerFunc{
		"POST sign-in": s.signIn, "GET pulse": s.pulse,
		"GET view": answer(s, getView), "GET ring": answer(s, getRing), "GET status": answer(s, getStatus), "GET traffic": answer(s, getTraffic),
		"GET lookup": answer(s, lookUp), "GET inspection": answer(s, s.inspect),

		"GET traits": answer(s, getTraits), "PATCH traits": answer(s, inTurn(s, editTraits)), "POST leave": answer(s, leave), "DELETE node": answer(s, removeNode),
		"GET devices": answer(s, getDevices), "POST device": answer(s, addDevice), "POST drain": answer(s, drainDevice),
		"GET invitations": answer(s, listInvitations), "POST invitation": answer(s, invite), "DELETE invitation": answer(s, withdraw),
		"GET doctor": answer(s, diagnose), "POST scrub": answer(s, s.scrub), "GET upgrade": answer(s, planUpgrade), "POST upgrade": answer(s, upgrade),

		"GET buckets": answer(s, listBuckets), "GET bucket": answer(s, getBucket), "POST bucket": answer(s, createBucket),
		"PUT bucket": answer(s, setPolicy), "DELETE bucket": answer(s, deleteBucket), "GET usage": answer(s, getUsage),
		"GET settings": answer(s, getSettings), "POST settings": answer(s, createWithSettings), "PATCH settings": answer(s, inTurn(s, editSettings)),
		"PUT replication": answer(s, inTurn(s, setReplication)), "PUT notifications": answer(s, inTurn(s, setNotifications)),
		"GET targets": answer(s, listTargets), "PUT target": answer(s, inTurn(s, setTarget)), "DELETE target": answer(s, removeTarget),
		"GET mounts": answer(s, listMounts), "DELETE trash": answer(s, emptyTrash),

		"GET keys": answer(s, listKeys), "POST key": answer(s, createKey), "DELETE key": answer(s, deleteKey), "PUT rights": answer(s, setRights),
		"POST rotation": answer(s, inTurn(s, rotateKey)), "GET decision": answer(s, explain),
		"GET policy": answer(s, getAccessPolicy), "PUT policy": answer(s, inTurn(s, setAccessPolicy)),
		"GET encryption-keys": answer(s, listEncryptionKeys), "POST encryption-key": answer(s, changeEncryptionKey), "GET audit": answer(s, readAudit),

		"GET objects": answer(s, listObjects), "GET folders": answer(s, s.listFolders), "GET find": answer(s, find), "GET bucket-kinds": answer(s, listKinds),
		"GET object": answer(s, statObject), "DELETE object": answer(s, deleteObject), "POST move": answerIn(s, s.lengthy, moveObject),
		"GET details": answer(s, s.getDetails), "PATCH details": answerIn(s, s.lengthy, (&editor{Server: s}).edit),
		"GET history": answer(s, getHistory), "POST restore": answer(s, restoreObject),

		"GET folder": answer(s, measureFolder), "DELETE folder": answerIn(s, s.lengthy, deleteFolder), "POST folder-move": answerIn(s, s.lengthy, moveFolder),
		"GET folder-restore-plan": answer(s, planRestore), "POST folder-restore": answer(s, startRestore),
		"GET folder-restore": answer(s, followRestore), "DELETE folder-restore": answer(s, cancelRestore),

		"PUT object": s.upload, "POST upload": answer(s, s.beginUpload), "PUT part": s.uploadPart,
		"PUT upload": answerIn(s, s.lengthy, s.completeUpload), "DELETE upload": answer(s, s.abortUpload), "GET uploads": answer(s, s.listUploads),

		"POST download": s.download, "POST zip": s.zipper(semaphore.NewWeighted(maxZips)),
		"GET link": answer(s, s.presign), "GET preview": answer(s, s.offerPreview), "GET content": s.serveContent,
	}
}
